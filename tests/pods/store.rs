//! The store example, scaled up and drained as the docs say.

use crate::helpers::{expose_sidecar, install, shell};
use crate::propagation::wait_until_sidecars_are_current;
use crate::support::cluster::namespace::Namespace;
use crate::support::store_writers::{HeldBy, Writers};

const GREETING_URL: &str = "http://127.0.0.1:7700/kv/greeting";

#[tokio::test(flavor = "multi_thread")]
async fn the_store_loses_no_write_behind_injected_guards() {
    let namespace = install().await.namespace;
    namespace.run("kubectl apply -f examples/store/store.yaml");
    namespace.run("kubectl wait --for=condition=Ready ring/store pod/store-client --timeout=120s");
    wait_until_sidecars_are_current(&namespace).await;

    let writers = Writers::start(&[expose_sidecar(&namespace, "store-client").await]);
    let write_greeting = format!("wget -qO- --post-data hello {GREETING_URL}");
    shell(&namespace, "store-client", &write_greeting);

    scale_and_balance(&namespace, 6);
    namespace.run("kubectl label pod store-4 store-5 ringway.dev/weight=0");
    namespace.run("ringway wait ring/store --drained store-4 store-5 --timeout 2m");
    scale_and_balance(&namespace, 4);

    let lost = writers
        .find_lost(&namespace, "store", HeldBy::Majority)
        .await;
    assert!(lost.is_empty(), "{lost:?}");
    let read_greeting = format!("wget -qO- {GREETING_URL}");
    assert_eq!(shell(&namespace, "store-client", &read_greeting), "hello");
}

fn scale_and_balance(namespace: &Namespace, members: usize) {
    namespace.run(&format!(
        "kubectl scale statefulset/store --replicas={members}"
    ));
    namespace.run(&format!(
        "kubectl wait ring/store --for=jsonpath={{.status.members}}={members} --timeout=120s"
    ));
    namespace.run("kubectl wait ring/store --for=condition=Balanced --timeout=120s");
}
