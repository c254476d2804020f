//! Each read and write mode, with a slow replica and with a dead one.

use crate::proxy_protocols::call;
use crate::support::client::Client;
use crate::support::member::Mood;
use crate::support::rig::Rig;
use crate::support::{WEIGHT, eventually, pause};
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn nearest_reads_stay_in_the_zone_while_they_can() {
    let rig = Rig::start(6, json!({"routing": {"read": "Nearest"}}), &["--zone", "b"]).await;
    let (by_node, by_name) = (
        rig.file.sidecar(&["--node", "node-m-2"]).await,
        rig.file.sidecar(&["--pod", "m-3"]).await,
    );
    rig.members[1].set(Mood::Slow(0.05));
    for key in (0..20).map(|number| format!("k{number}")) {
        for (sidecar, near) in [
            (&rig.proxy, ["m-1", "m-4"]),
            (&by_node, ["m-2", "m-5"]),
            (&by_name, ["m-0", "m-3"]),
        ] {
            let member = sidecar.get(&key).await.member().to_owned();
            assert!(near.contains(&member.as_str()) && rig.file.owners(&key).contains(&member));
        }
        assert_eq!(
            rig.proxy.send("PUT", "/", &key, "x").await.member(),
            rig.row(&key)[0].name
        );
    }
    futures::future::join(rig.members[1].stop(), rig.members[4].stop()).await;
    let answer = rig.proxy.get("k").await;
    assert!(answer.status == 200 && rig.file.owners("k").contains(&answer.member().to_owned()));
}

#[tokio::test(flavor = "multi_thread")]
async fn least_loaded_reads_avoid_a_slow_replica_and_a_dead_one() {
    let rig = Rig::routing(6, json!({"read": "LeastLoaded"})).await;
    let row = rig.row("k");
    row[0].set(Mood::Slow(60.0));
    let others = async {
        eventually("the primary is busy", async || row[0].handled() == 1).await;
        assert_eq!(rig.proxy.get("k").await.member(), row[1].name);
        row[1].stop().await;
        assert_eq!(rig.proxy.get("k").await.member(), row[2].name);
    };
    tokio::select! {
        answer = rig.proxy.get("k") => panic!("{answer:?}"),
        () = others => {}
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_quorum_is_a_majority_of_the_row_that_answers_alike() {
    let mut rig = Rig::routing(3, json!({"write": "Quorum", "timeout": "20s"})).await;
    let write = async |rig: &Rig, moods: [Mood; 3]| {
        rig.row("k")
            .iter()
            .zip(moods)
            .for_each(|(member, mood)| member.set(mood));
        rig.proxy.send("POST", "/", "k", "x").await
    };
    assert_eq!(
        write(&rig, [Mood::Slow(60.0), Mood::Normal, Mood::Status(201)])
            .await
            .status,
        200
    );
    eventually("the slow replica has it too", async || {
        rig.members.iter().all(|member| member.handled() == 1)
    })
    .await;
    assert_eq!(
        write(&rig, [Mood::Normal, Mood::Status(409), Mood::Status(409)])
            .await
            .error(),
        (409, "")
    );
    let split = write(
        &rig,
        [Mood::Normal, Mood::Status(409), Mood::ReadsThenCloses],
    )
    .await;
    assert!(
        split.error() == (502, "no-quorum") && split.body.contains("answered 409"),
        "{split:?}"
    );

    rig.row("k")
        .iter()
        .zip([Mood::Normal, Mood::Status(6), Mood::Status(6)])
        .for_each(|(member, mood)| member.set(mood));
    assert_eq!(
        call(&rig, "First", "k", &["a"]).await,
        Err(tonic::Code::AlreadyExists)
    );
    rig.members
        .iter()
        .for_each(|member| member.set(Mood::Normal));
    assert_eq!(call(&rig, "Thrice", "k", &["a"]).await.unwrap().len(), 3);

    rig.members[0].stop().await;
    assert_eq!(write(&rig, [Mood::Normal; 3]).await.status, 200);
    rig.mark_down("m-0").await;
    rig.mark_down("m-1").await;
    let before = rig.members[2].handled();
    assert_eq!(
        (
            write(&rig, [Mood::Normal; 3]).await.error(),
            rig.members[2].handled()
        ),
        ((503, "no-live-replica"), before)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn all_waits_for_every_replica() {
    let rig = Rig::routing(3, json!({"write": "All", "timeout": "2s"})).await;
    assert_eq!(
        rig.proxy
            .send("PUT", "/", "k", vec![1; 8 << 20])
            .await
            .member(),
        rig.row("k")[0].name
    );
    assert!(
        rig.members
            .iter()
            .all(|member| member.state.handled.lock().unwrap()[0].1 == 8 << 20)
    );
    rig.members[0].set(Mood::Slow(60.0));
    assert_eq!(
        rig.proxy.send("PUT", "/", "k", "x").await.error(),
        (504, "timeout")
    );
    rig.members[0].stop().await;
    assert_eq!(
        rig.proxy.send("PUT", "/", "k", "x").await.error(),
        (502, "no-quorum")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_that_never_reads_neither_stalls_a_quorum_nor_fills_memory() {
    let rig = Rig::routing(3, json!({"write": "Quorum", "timeout": "60s"})).await;
    rig.members[0].set(Mood::NeverReads);
    assert_eq!(
        rig.proxy
            .send("PUT", "/", "k", vec![1; 128 << 20])
            .await
            .json()["length"],
        128 << 20
    );
    for _ in 0..500 {
        assert_eq!(
            rig.proxy
                .send("PUT", "/", "k", vec![1; 200 << 10])
                .await
                .status,
            200
        );
    }
    assert!(
        rig.proxy.metric("abandoned_writes_total").await > 400.0
            && rig.proxy.process.descriptors() < 100
    );
    assert!(
        rig.proxy.process.peak_mebibytes() < 40.0,
        "{} MiB",
        rig.proxy.process.peak_mebibytes()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_421_a_write_goes_only_to_members_that_have_not_accepted_it() {
    let mut rig = Rig::start(4, json!({"topology": [], "routing": {"write": "All"}}), &[]).await;
    let (name, state) = (rig.row("k")[1].name.clone(), rig.row("k")[1].state.clone());
    rig.row("k")[1].set(Mood::Status(421));
    rig.file
        .edit_pod(&name, json!({"metadata": {"labels": {WEIGHT: "0"}}}));
    let newer = async {
        eventually("the member has refused", async || {
            state.handled.lock().unwrap().len() == 1
        })
        .await;
        rig.file.plan(&[]);
    };
    assert_eq!(
        tokio::join!(rig.proxy.send("POST", "/", "k", "x"), newer)
            .0
            .status,
        200
    );
    pause(0.2).await;
    assert!(rig.members.iter().all(|member| member.handled() == 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_early_headers_nor_an_upgrade_offer_take_a_write_past_a_replica() {
    let rig = Rig::routing(3, json!({"write": "All"})).await;
    assert_eq!(
        rig.proxy
            .send("PUT", "/early", "k", vec![1; 4 << 20])
            .await
            .body,
        "done"
    );
    assert!(
        rig.members
            .iter()
            .all(|member| member.state.handled.lock().unwrap()[0].1 == 4 << 20)
    );
    let offer = [
        ("x-ring-key", "k"),
        ("connection", "upgrade"),
        ("upgrade", "TLS/1.2"),
    ];
    assert_eq!(
        Client::new(rig.proxy.address)
            .send("PUT", "/", &offer, "x".into())
            .await
            .status,
        200
    );
    assert!(rig.members.iter().all(|member| member.handled() == 2));
}
