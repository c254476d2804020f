//! A create-only PUT during a hand-off, when the newcomer does not have the key's value yet.

use super::programs::Program;
use super::scenario::{BLOCKED_PATH, Scenario};
use crate::support::net::client::Client;
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_write_does_not_win_at_a_rust_newcomer() {
    assert_refused_writes_do_not_win(Program::Rust).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_write_does_not_win_at_a_python_newcomer() {
    assert_refused_writes_do_not_win(Program::Python).await;
}

async fn assert_refused_writes_do_not_win(program: Program) {
    let spec = json!({
        "replicas": 1,
        "handoff": {"path": BLOCKED_PATH},
        "routing": {"write": "Primary", "failover": "None"},
    });
    let scenario = Scenario::start(program, spec).await;
    let mut client = Client::new(scenario.sidecar.address);
    let keys: Vec<String> = (0..80).map(|number| format!("user-{number}")).collect();
    let (taken_before, taken_during) = keys.split_at(40);
    for key in taken_before {
        assert_eq!(create(&mut client, key, "alice").await, 204);
    }

    scenario.namespace.scale("a", 4).await;
    scenario
        .sidecar
        .wait_for_status("the newcomer is copying its share", |status| {
            let handoffs = status["handoffs"].as_array().unwrap().iter();
            let copying = handoffs.filter(|handoff| handoff["stage"] == "Copy");
            copying.count() == 3
        })
        .await;
    for key in taken_during {
        assert_eq!(create(&mut client, key, "alice").await, 204);
    }
    for key in &keys {
        assert_eq!(create(&mut client, key, "bob").await, 412);
        assert_eq!(create(&mut client, key, "").await, 412);
    }

    scenario.unblock_copies().await;
    scenario.namespace.wait_until_balanced(4).await;
    for keys in [taken_before, taken_during] {
        let mut moved = 0;
        for key in keys {
            let read = client.send("GET", &format!("/kv/{key}"), &[], "").await;
            assert_eq!(read.body, "alice", "{key}: {read:?}");
            moved += usize::from(read.member() == "a-3");
        }
        assert!(moved > 0, "none of the keys has moved");
    }
}

async fn create(client: &mut Client, key: &str, value: &'static str) -> u16 {
    let path = format!("/kv/{key}");
    let only_if_new = [("if-none-match", "*")];
    client.send("PUT", &path, &only_if_new, value).await.status
}
