//! `demo`.

use crate::support::net::client;
use crate::support::process::{Process, ringway, stdout};
use std::process::Command;

#[tokio::test]
async fn the_demo_loses_no_request_and_its_curl_lines_work() {
    let mut demo = Process::start(ringway().args(["demo", "--serve"]));
    demo.wait_for_log("status page").await;
    let printed = demo.log();
    let widened = "user-42 is widened to 4 members";
    for expected in [" requests, 0 failed.", "repairs", "hand-off", widened] {
        assert!(printed.contains(expected), "{expected}: {printed}");
    }

    let curl_line = printed.lines().find(|line| line.contains("X-Ring-Key"));
    let mut shell = Command::new("sh");
    shell.args(["-c", curl_line.unwrap()]).env("no_proxy", "*");
    assert!(stdout(&mut shell, b"").contains("holds partition"));

    let (_, page_url) = printed.rsplit_once("http://").unwrap();
    let admin = page_url.trim_end().trim_end_matches('/').parse().unwrap();
    assert_eq!(client::get(admin, "/").await.status, 200);
    let status = client::get(admin, "/v1/status").await.json();
    let busiest = status["load"]["busiest"]["load"].as_f64().unwrap();
    assert!(busiest < 1.25, "{printed}");

    demo.signal("INT");
    assert!(demo.wait_for_exit().await.success());
}
