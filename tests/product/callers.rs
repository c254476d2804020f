//! Callers in other namespaces, and a sidecar that follows several rings.

use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::scenario::{create_ring, three_zones};
use crate::support::manifests::{fast_ring, merged};
use crate::support::net::address::unused_address;
use crate::support::net::client::{self, Client, Response};
use crate::support::process::output;
use crate::support::sidecar::Sidecar;
use crate::support::wait::eventually;
use serde_json::{Value, json};
use std::net::SocketAddr;

/// Starts a sidecar for `cache` with `--rings`. Its ports are all on the address of the result.
async fn sidecar(namespace: &Namespace, rings: &str) -> Sidecar {
    let listen = unused_address();
    let line = format!("ringway proxy --ring cache --workers 1 --listen {listen} --rings {rings}");
    Sidecar::start(&mut namespace.command_line(&line)).await
}

async fn get(sidecar: &Sidecar, port: u16, key: &str) -> Response {
    let mut client = Client::new(SocketAddr::new(sidecar.address.ip(), port));
    client.send("GET", "/", &[("x-ring-key", key)], "").await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_namespace_reads_the_ring_only_while_it_is_on_the_list() {
    let home = Namespace::new().await;
    home.apply_chart("--set injection.enabled=false");
    let _kubelet = FakeKubelet::start(&home);
    let _operator = Operator::start(&home.as_account("ringway"));
    create_ring(&home, 1, json!({})).await;
    let away = Namespace::new().await.as_account("default");
    let may_read = || {
        let mut kubectl = away.command("kubectl");
        kubectl.args(["get", "configmap", "cache-ring", "-n", &home.name]);
        output(&mut kubectl, b"").status.success()
    };

    let sidecar = sidecar(&away, &format!("{}/cache=7711", home.name)).await;
    assert_eq!(sidecar.address.port(), 7711);
    let refused = sidecar.get("k").await;
    assert_eq!(refused.error(), (503, "no-ring"));
    assert!(refused.body.contains("callers.namespaces"), "{refused:?}");

    home.edit_spec(json!({"callers": {"namespaces": [away.name]}}))
        .await;
    sidecar
        .wait_for_status("the sidecar has a ring", Value::is_object)
        .await;
    let primary = &home.lookup("cache", &["k".to_owned()])[0]["members"][0];
    assert_eq!(sidecar.get("k").await.member(), primary);
    assert!(may_read());

    // The regex is invalid, which only the operator can tell.
    let broken = json!({"key": [{"pathRegex": "("}]});
    home.edit_spec(json!({"callers": null, "routing": broken}))
        .await;
    eventually("the access is gone", async || !may_read()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_port_of_one_sidecar_has_its_own_ring_status_and_metrics() {
    let (namespace, _kubelet, _operator) = three_zones(1, json!({})).await;
    let only_zone_b = json!({"matchLabels": {"topology.kubernetes.io/zone": "b"}});
    let users = fast_ring(json!({"selector": only_zone_b, "replicas": 1, "partitions": 8}));
    namespace
        .apply(merged(users, json!({"metadata": {"name": "users"}})))
        .await;

    let sidecar = sidecar(&namespace, "users=7710,absent=7711").await;
    let status =
        async |query: &str| client::get(sidecar.admin, &format!("/v1/status{query}")).await;
    eventually("the sidecar has both rings", async || {
        status("").await.status == 200 && status("?ring=users").await.status == 200
    })
    .await;
    assert_eq!(status("").await.json()["partitions"], 256);
    assert_eq!(status("?ring=users").await.json()["partitions"], 8);
    let unknown = status("?ring=other").await;
    assert_eq!(
        unknown.body,
        "this sidecar follows only cache, users, absent\n"
    );

    let keys: Vec<String> = (0..20).map(|number| number.to_string()).collect();
    for (key, lookup) in keys.iter().zip(namespace.lookup("cache", &keys)) {
        assert_eq!(sidecar.get(key).await.member(), lookup["members"][0]);
        assert_eq!(get(&sidecar, 7710, key).await.member(), "b-0");
    }
    assert_eq!(get(&sidecar, 7711, "k").await.error(), (503, "no-ring"));

    for (series, count) in [
        (r#"requests_total{ring="cache",class="2xx"}"#, 20.0),
        (r#"requests_total{ring="users",class="2xx"}"#, 20.0),
        (r#"errors_total{ring="absent",cause="no-ring"}"#, 1.0),
    ] {
        assert_eq!(sidecar.metric(series).await, count, "{series}");
    }
}
