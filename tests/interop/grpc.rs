//! Each gRPC client against each gRPC server.

use crate::differential::{Pair, compare};
use crate::peer::Program::{GrpcGo, Grpcio};
use serde_json::{Value, json};
use tonic::Code;

#[tokio::test(flavor = "multi_thread")]
async fn go_to_go() {
    compare(GrpcGo, GrpcGo, script).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn go_to_python() {
    compare(GrpcGo, Grpcio, script).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn python_to_go() {
    compare(Grpcio, GrpcGo, script).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn python_to_python() {
    compare(Grpcio, Grpcio, script).await;
}

fn call(method: &str, messages: &[usize]) -> Value {
    json!({"method": format!("/test.Peer/{method}"), "messages": messages})
}

fn with_deadline(mut call: Value, seconds: u32) -> Value {
    call["seconds"] = seconds.into();
    call
}

async fn assert_ends_with(pair: &Pair, id: &str, code: Code) {
    let seen = pair.end_of(id).await;
    assert_eq!(seen["code"], code as i32, "{seen}");
}

async fn wait_for_reply(pair: &Pair, id: &str) {
    pair.client
        .wait_for_report(&format!("{id} has a reply"), |report| {
            report["replyTo"] == id
        })
        .await;
}

async fn script(pair: &mut Pair) {
    for (id, call, code) in [
        ("unary", call("Echo", &[10]), Code::Ok),
        ("no messages", call("Echo", &[]), Code::Ok),
        ("many", call("Echo", &[1; 300]), Code::Ok),
        ("large", call("Echo", &[4_000_000, 1, 300_000]), Code::Ok),
        (
            "long deadline",
            with_deadline(call("Echo", &[1]), 570),
            Code::Ok,
        ),
        ("failure", call("Fail", &[]), Code::NotFound),
        ("unavailable", call("Unavailable", &[]), Code::Unavailable),
    ] {
        pair.begin(id, call);
        assert_ends_with(pair, id, code).await;
    }

    // Long enough for a server to end a connection on which it is pinged.
    pair.begin("quiet", call("Quiet", &[1]));
    pair.begin("quiet stream", call("QuietStream", &[1]));
    pair.begin("deadline", with_deadline(call("Hang", &[]), 5));
    pair.begin("deadline in stream", with_deadline(call("Hang", &[1]), 5));
    for id in ["deadline", "deadline in stream"] {
        assert_ends_with(pair, id, Code::DeadlineExceeded).await;
        pair.wait_until_cancelled_at_server(id).await;
    }
    assert_ends_with(pair, "quiet", Code::Ok).await;
    assert_ends_with(pair, "quiet stream", Code::Ok).await;

    pair.begin("cancelled", call("Hang", &[1]));
    wait_for_reply(pair, "cancelled").await;
    pair.cancel();
    assert_ends_with(pair, "cancelled", Code::Cancelled).await;
    pair.wait_until_cancelled_at_server("cancelled").await;

    pair.begin("killed", call("Hang", &[1]));
    wait_for_reply(pair, "killed").await;
    pair.restart_server("KILL").await;
    assert_ends_with(pair, "killed", Code::Unavailable).await;

    pair.begin("drained", call("QuietStream", &[1]));
    wait_for_reply(pair, "drained").await;
    pair.restart_server("TERM").await;
    assert_ends_with(pair, "drained", Code::Ok).await;
    pair.begin("after restart", call("Echo", &[1]));
    assert_ends_with(pair, "after restart", Code::Ok).await;
}
