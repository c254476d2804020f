//! h2spec, and grpc-go's interop tests.

use crate::peer::{Peer, Program, Version, built, wait_until_listening};
use crate::support::net::address::{port_for_all_addresses, unused_address};
use crate::support::process::{Process, output, stdout};
use crate::support::route::{Route, THROUGH_SIDECARS, Topology};
use serde_json::json;
use std::collections::BTreeSet;
use std::net::SocketAddr;

/// The port also serves HTTP/1, so what is not a preface gets a 400, and no GOAWAY.
const H2SPEC_FAILURES: [&str; 1] = ["Sends invalid connection preface"];

/// All that need neither credentials nor several servers.
const GRPC_CASES: [&str; 18] = [
    "empty_unary",
    "large_unary",
    "client_streaming",
    "server_streaming",
    "ping_pong",
    "empty_stream",
    "timeout_on_sleeping_server",
    "cancel_after_begin",
    "cancel_after_first_response",
    "status_code_and_message",
    "special_status_message",
    "custom_metadata",
    "unimplemented_method",
    "unimplemented_service",
    "rpc_soak",
    "channel_soak",
    "orca_per_rpc",
    "orca_oob",
];
/// The two ORCA cases read the server's load reports through this balancer.
const ORCA_CONFIG: &str =
    r#"{"loadBalancingConfig": [{"test_backend_metrics_load_balancer": {}}]}"#;

#[tokio::test(flavor = "multi_thread")]
async fn h2spec_passes() {
    let address = unused_address();
    let _server = Peer::server(Program::Go(Version::Http2), address).await;
    let route = Route::start(Topology::Sidecar, address, json!({})).await;

    let mut h2spec = built("h2spec");
    h2spec.args([
        "--host",
        "127.0.0.1",
        "--port",
        &route.address.port().to_string(),
    ]);
    h2spec.args(["--path", "/events", "--timeout", "10"]);
    let printed = String::from_utf8(output(&mut h2spec, b"").stdout).unwrap();

    let failures: BTreeSet<&str> = printed
        .lines()
        .filter_map(|line| Some(line.split_once('×')?.1.split_once(": ")?.1))
        .collect();
    assert_eq!(failures, BTreeSet::from(H2SPEC_FAILURES), "{printed}");
    assert!(printed.contains("144 passed, 0 skipped"), "{printed}");
}

#[tokio::test(flavor = "multi_thread")]
async fn grpc_gos_interop_tests_pass() {
    let port = port_for_all_addresses();
    let _server = Process::start(built("grpc-interop-server").arg(format!("--port={port}")));
    let address = SocketAddr::from(([127, 0, 0, 1], port));
    wait_until_listening(address).await;

    for topology in THROUGH_SIDECARS {
        let route = Route::start(topology, address, json!({})).await;
        for case in GRPC_CASES {
            let mut client = built("grpc-interop-client");
            client.arg("--server_host=127.0.0.1");
            client.arg(format!("--server_port={}", route.address.port()));
            // The soak tests would otherwise also judge speed.
            client.arg("--soak_per_iteration_max_acceptable_latency_ms=60000");
            client.arg("--soak_overall_timeout_seconds=90");
            if case.starts_with("orca") {
                client.arg(format!("--service_config_json={ORCA_CONFIG}"));
            }
            stdout(client.arg(format!("--test_case={case}")), b"");
        }
    }
}
