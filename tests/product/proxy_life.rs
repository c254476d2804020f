//! Following a file, limits, the admin port, and stopping.

use crate::support::member::Mood;
use crate::support::process::{Sidecar, ringway};
use crate::support::rig::Rig;
use crate::support::{WEIGHT, client, eventually, pause};
use serde_json::json;
use std::{fs, os::unix::fs::symlink, path::Path, process::Command};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_ring_is_refused_and_the_last_good_one_stays() {
    let rig = Rig::routing(3, json!({})).await;
    let good = fs::read(&rig.file.path).unwrap();
    let changed = |at: usize| [&good[..at], &[good[at] + 1], &good[at + 1..]].concat();
    for (bytes, says) in [
        (good[..100].to_vec(), "cut short"),
        (changed(20), "checksum"),
        (changed(8), "format 2"),
    ] {
        fs::write(&rig.file.path, bytes).unwrap();
        eventually("the refusal is logged", async || {
            rig.proxy.process.log().contains(says)
        })
        .await;
        assert_eq!(rig.proxy.get("k").await.status, 200);
    }
    assert!(
        rig.proxy.metric("rings_refused_total").await >= 3.0
            && rig.proxy.metric("ring_version").await == 1.0
    );
}

/// As the kubelet does it: a new folder, then one rename of the link that every file goes through.
fn project(folder: &Path, ring_file: &Path, stamp: &str) {
    let bytes = fs::read(ring_file).unwrap();
    let split = bytes
        .windows(8)
        .position(|window| window == b"RINGWAYE")
        .unwrap();
    fs::create_dir(folder.join(stamp)).unwrap();
    for (key, value) in [("ring", &bytes[..split]), ("endpoints", &bytes[split..])] {
        fs::write(folder.join(stamp).join(key), value).unwrap();
        let _ = symlink(format!("..data/{key}"), folder.join(key));
    }
    symlink(stamp, folder.join("..data_tmp")).unwrap();
    fs::rename(folder.join("..data_tmp"), folder.join("..data")).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mounted_folder_is_followed_from_before_it_has_a_ring() {
    let (mut rig, mount) = (
        Rig::routing(3, json!({})).await,
        tempfile::tempdir().unwrap(),
    );
    let proxy = Sidecar::start(ringway().args(["proxy", "--ring-file"]).arg(mount.path())).await;
    assert_eq!(proxy.get("k").await.error(), (503, "no-ring"));
    for weight in ["2", "3"] {
        rig.edit_pod("m-0", json!({"metadata": {"labels": {WEIGHT: weight}}}))
            .await;
        project(mount.path(), &rig.file.path, &format!("..{weight}"));
        rig.file.reaches(&proxy).await;
    }
    assert_eq!(proxy.get("k").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_finishes_what_is_in_flight_within_a_deadline() {
    for (delay, status) in [(1.0, 200), (100.0, 0)] {
        let mut rig = Rig::start(1, json!({}), &["--shutdown-timeout", "4s"]).await;
        rig.members[0].set(Mood::Slow(delay));
        let stop = async {
            eventually("the request has arrived", async || {
                rig.members[0].handled() == 1
            })
            .await;
            rig.proxy.process.signal("TERM");
        };
        assert_eq!(tokio::join!(rig.proxy.get("k"), stop).0.status, status);
        assert!(rig.proxy.process.exit().await.success());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_limit_has_a_clear_refusal() {
    let rig = Rig::start(
        1,
        json!({}),
        &["--max-connections", "3", "--header-timeout", "1s"],
    )
    .await;
    let address = rig.proxy.address;
    for end in ["", "\r\n\r\n"] {
        let head = format!("GET / HTTP/1.1\r\nx: {}{end}", "x".repeat(66_000));
        assert!(
            client::raw(address, &head)
                .await
                .starts_with("HTTP/1.1 431")
        );
    }
    assert_eq!(
        rig.proxy.get(&"k".repeat(4097)).await.error(),
        (400, "key-too-long")
    );
    assert!(
        client::raw(address, "GET / HTTP/1.1\r\nhost:")
            .await
            .starts_with("HTTP/1.1 408")
    );

    // These callers have yet to close, but have no claim to a place.
    let mut finished = Vec::new();
    for _ in 0..6 {
        let (mut caller, mut response) = (
            tokio::net::TcpStream::connect(address).await.unwrap(),
            String::new(),
        );
        caller
            .write_all(b"GET / HTTP/1.0\r\nx-ring-key: k\r\n\r\n")
            .await
            .unwrap();
        caller.read_to_string(&mut response).await.unwrap();
        assert!(response.starts_with("HTTP/1.0 200"), "{response}");
        finished.push(caller);
        pause(0.05).await;
    }

    let mut callers = [(); 3].map(|()| client::Client::new(address));
    for round in 0..2 {
        for caller in &mut callers {
            assert_eq!(
                caller
                    .send("GET", "/", &[("x-ring-key", "k")], "".into())
                    .await
                    .status,
                200
            );
        }
        // Idle connections are not slow ones: they keep their places.
        pause(1.5).await;
        assert!(
            client::raw(address, "GET / HTTP/1.1\r\n\r\n")
                .await
                .contains("too-many-connections"),
            "{round}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn running_out_of_descriptors_does_not_end_the_process() {
    let rig = Rig::routing(1, json!({})).await;
    let mut command = Command::new("sh");
    command
        .args(["-c", "ulimit -n 40; exec \"$0\" \"$@\""])
        .arg(ringway().get_program());
    let proxy = Sidecar::start(
        command
            .args(["proxy", "--workers", "1", "--ring-file"])
            .arg(&rig.file.path),
    )
    .await;
    let crowd =
        futures::future::join_all([(); 60].map(|()| TcpStream::connect(proxy.address))).await;
    eventually("it has run out", async || {
        proxy.process.log().contains("cannot accept")
    })
    .await;
    drop(crowd);
    eventually("it serves again", async || {
        proxy.get("k").await.status == 200
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_admin_port_counts_requests_shows_the_ring_and_changes_nothing() {
    let rig = Rig::start(3, json!({}), &["--access-log"]).await;
    let (answer, _) = (rig.proxy.get("k").await, rig.proxy.get("").await);
    for series in [
        "requests_total{class=\"2xx\"}",
        "requests_total{class=\"4xx\"}",
        "errors_total{cause=\"missing-key\"}",
    ] {
        assert_eq!(rig.proxy.metric(series).await, 1.0, "{series}");
    }
    assert!(
        rig.proxy.metric("request_duration_seconds_count").await == 2.0
            && rig.proxy.metric("ring_age_seconds").await > 0.0
    );
    assert!(
        rig.proxy
            .process
            .log()
            .contains(&format!("status=200 member=\"{}\"", answer.member()))
    );
    assert_eq!(
        client::get(rig.proxy.admin, "/v1/lookup?key=k")
            .await
            .json()[0]["members"],
        json!(rig.file.owners("k"))
    );
    assert_eq!(rig.proxy.status().await["members"][1]["zone"], "b");
    assert_eq!(
        client::Client::new(rig.proxy.admin)
            .send("POST", "/v1/ring", &[], "".into())
            .await
            .status,
        405
    );
}
