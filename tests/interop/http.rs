//! Each HTTP client against each server of its version.

use crate::differential::{Pair, compare};
use crate::peer::Program::{self, Go, Nginx, Node, PythonHttpServer};
use crate::peer::Version::{Http1, Http2};
use serde_json::{Value, json};

macro_rules! pairs {
    ($($name:ident: $client:expr, $server:expr;)*) => {$(
        #[tokio::test(flavor = "multi_thread")]
        async fn $name() {
            compare($client, $server, script).await;
        }
    )*};
}

pairs! {
    go_to_go: Go(Http1), Go(Http1);
    go_to_node: Go(Http1), Node(Http1);
    go_to_python: Go(Http1), PythonHttpServer;
    go_to_nginx: Go(Http1), Nginx(Http1);
    node_to_go: Node(Http1), Go(Http1);
    node_to_node: Node(Http1), Node(Http1);
    node_to_python: Node(Http1), PythonHttpServer;
    node_to_nginx: Node(Http1), Nginx(Http1);
    go_to_go_on_http2: Go(Http2), Go(Http2);
    go_to_node_on_http2: Go(Http2), Node(Http2);
    go_to_nginx_on_http2: Go(Http2), Nginx(Http2);
    node_to_go_on_http2: Node(Http2), Go(Http2);
    node_to_node_on_http2: Node(Http2), Node(Http2);
    node_to_nginx_on_http2: Node(Http2), Nginx(Http2);
}

fn get(target: &str) -> Value {
    json!({"method": "GET", "target": target})
}

fn post(length: usize) -> Value {
    json!({"method": "POST", "target": "/echo", "length": length})
}

/// Each with its id, and the status that it must get.
fn ordinary_calls(server: Program) -> Vec<(&'static str, Value, u16)> {
    let headers = json!({"x-note": "a, b;  \"c\"", "cookie": "a=1; b=2", "x-empty": ""});
    let mut calls = vec![
        ("get", get("/echo/a%2Fb//c?d=%20e+f&g"), 200),
        (
            "headers",
            json!({"method": "GET", "target": "/echo", "headers": headers}),
            200,
        ),
        ("head", json!({"method": "HEAD", "target": "/large"}), 200),
        (
            "options",
            json!({"method": "OPTIONS", "target": "/echo"}),
            200,
        ),
        ("empty post", post(0), 200),
        ("post", post(1000), 200),
        ("download", get("/large"), 200),
        ("no content", get("/status/204"), 204),
        ("not modified", get("/status/304"), 304),
        ("unavailable", get("/status/503"), 503),
    ];
    if let Nginx(_) = server {
        let range = json!({"method": "GET", "target": "/large", "headers": {"range": "bytes=5-9"}});
        calls.push(("range", range, 206));
        return calls;
    }
    calls.push(("upload", post(3_000_000), 200));
    calls.push(("events", get("/events"), 200));
    calls.push(("broken", get("/broken"), 200));
    // That server does not decode chunks.
    if server != PythonHttpServer {
        let chunked =
            json!({"method": "PUT", "target": "/echo", "length": 70_000, "chunked": true});
        calls.push(("chunked", chunked, 200));
    }
    calls
}

async fn script(pair: &mut Pair) {
    for (id, call, status) in ordinary_calls(pair.server_program) {
        assert_eq!(pair.call(id, call).await["status"], status, "{id}");
        pair.wait_until_at_server(id).await;
    }

    // nginx can neither wait nor hang without a module.
    let can_wait = !matches!(pair.server_program, Nginx(_));
    if can_wait {
        assert_eq!(pair.call("quiet", get("/quiet")).await["status"], 200);

        pair.begin("cancelled", get("/hang"));
        pair.wait_until_at_server("cancelled").await;
        pair.cancel();
        pair.end_of("cancelled").await;
        pair.wait_until_cancelled_at_server("cancelled").await;

        // A POST, which nobody may send again.
        pair.begin("killed", json!({"method": "POST", "target": "/hang"}));
        pair.wait_until_at_server("killed").await;
    }
    pair.restart_server("KILL").await;
    if can_wait {
        pair.end_of("killed").await;
    }
    assert_eq!(pair.call("after restart", post(10)).await["status"], 200);
    pair.wait_until_at_server("after restart").await;
}
