//! Following a ring file or a mounted folder, and swapping rings under traffic.

use crate::support::local_ring::LocalRing;
use crate::support::manifests::{ready_pod, weight_patch};
use crate::support::net::address::unused_address;
use crate::support::net::load::{Load, LoadShape};
use crate::support::net::member::Member;
use crate::support::process::ringway;
use crate::support::ring_file::RingFile;
use crate::support::sidecar::Sidecar;
use serde_json::json;
use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_ring_is_refused_and_the_last_good_one_stays() {
    const FORMAT_OFFSET: usize = 8;
    const HEADER_OFFSET: usize = 20;
    let ring = LocalRing::with_members(3).await;
    let good = fs::read(&ring.file.path).unwrap();
    let incremented_at = |offset: usize| {
        let mut bytes = good.clone();
        bytes[offset] = bytes[offset].wrapping_add(1);
        bytes
    };

    for (bytes, complaint) in [
        (good[..100].to_vec(), "cut short"),
        (incremented_at(HEADER_OFFSET), "checksum"),
        (incremented_at(FORMAT_OFFSET), "format 2"),
    ] {
        fs::write(&ring.file.path, bytes).unwrap();
        ring.proxy.process.wait_for_log(complaint).await;
        assert_eq!(ring.proxy.get("k").await.status, 200);
    }
    assert!(ring.proxy.metric("rings_refused_total").await >= 3.0);
    assert_eq!(ring.proxy.metric("ring_version").await, 1.0);
}

/// As the kubelet does it: a new folder, then one rename of the link that every file goes through.
fn update_mount(mount: &Path, ring_file: &Path, folder: &str) {
    let bytes = fs::read(ring_file).unwrap();
    let endpoints_start = bytes.windows(8).position(|magic| magic == b"RINGWAYE");
    let (table, endpoints) = bytes.split_at(endpoints_start.unwrap());

    fs::create_dir(mount.join(folder)).unwrap();
    for (key, value) in [("ring", table), ("endpoints", endpoints)] {
        fs::write(mount.join(folder).join(key), value).unwrap();
        // After the first update, the link is there already.
        let _ = symlink(format!("..data/{key}"), mount.join(key));
    }
    symlink(folder, mount.join("..data_tmp")).unwrap();
    fs::rename(mount.join("..data_tmp"), mount.join("..data")).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mounted_folder_is_followed_from_before_it_has_a_ring() {
    let mut ring = LocalRing::with_members(3).await;
    let mount = tempfile::tempdir().unwrap();
    let proxy = Sidecar::start(ringway().args(["proxy", "--ring-file"]).arg(mount.path())).await;
    assert_eq!(proxy.get("k").await.error(), (503, "no-ring"));

    for weight in ["2", "3"] {
        ring.set_weight("m-0", weight).await;
        update_mount(mount.path(), &ring.file.path, &format!("..{weight}"));
        ring.file.wait_until_loaded_by(&proxy).await;
    }
    assert_eq!(proxy.get("k").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn pools_belong_to_a_pod_and_outlast_ring_swaps() {
    let mut ring = LocalRing::with_members(3).await;
    let primary = ring.primary("k");
    let connections_after_a_request = async |ring: &LocalRing| {
        assert_eq!(ring.proxy.get("k").await.member(), primary.name);
        primary.connection_count()
    };
    assert_eq!(connections_after_a_request(&ring).await, 1);

    ring.set_weight(&primary.name, "1.001").await;
    assert_eq!(connections_after_a_request(&ring).await, 1);

    let replaced = json!({"metadata": {"uid": "another pod at the same address"}});
    ring.edit_pod(&primary.name, replaced).await;
    assert_eq!(connections_after_a_request(&ring).await, 2);

    ring.mark_down(&primary.name).await;
    ring.proxy.wait_until_no_connection_is_open().await;
}

/// A process that can be killed, in front of a member that remembers what it ran.
struct KillablePod {
    member: Member,
    front: Sidecar,
    _front_ring: RingFile,
}

impl KillablePod {
    async fn start(name: &str) -> Self {
        let member = Member::start(name, unused_address());
        let front_ring = RingFile::new(json!({}), vec![ready_pod(name, name, member.address)]);
        // The ring goes on routing here after the kill, so no other test may get this address.
        let listen = unused_address().to_string();
        let front = front_ring.sidecar(&["--listen", &listen]).await;
        Self {
            member,
            front,
            _front_ring: front_ring,
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hundred_swaps_and_a_sigkill_fail_no_idempotent_request_and_run_no_post_twice() {
    let mut pods = Vec::new();
    let mut manifests = Vec::new();
    for name in ["a", "b", "c"] {
        let pod = KillablePod::start(name).await;
        manifests.push(ready_pod(name, name, pod.front.address));
        pods.push(pod);
    }
    let mut file = RingFile::new(json!({"replicas": 2}), manifests);
    let proxy = file.sidecar(&[]).await;
    let start_load = |method| {
        Load::start(
            proxy.address,
            LoadShape {
                method,
                callers: 8,
                gap: 0.002,
            },
        )
    };
    let gets = start_load("GET").await;
    let puts = start_load("PUT").await;
    let posts = start_load("POST").await;

    for swap in 0..100 {
        file.edit_pod("a", weight_patch(&(1 + swap % 5).to_string()));
        file.plan(&[]);
        file.wait_until_loaded_by(&proxy).await;
        if swap == 50 {
            pods[1].front.process.signal("KILL");
        }
    }
    posts.wait_for_more(100).await;

    gets.assert_none_failed().await;
    puts.assert_none_failed().await;
    for failure in posts.finish().await {
        assert_eq!(
            failure.response.error(),
            (502, "member-failed"),
            "{failure:?}"
        );
    }
    let mut posts_run = BTreeSet::new();
    for request in pods.iter().flat_map(|pod| pod.member.requests()) {
        if request.id.starts_with("POST") {
            assert!(
                posts_run.insert(request.id.clone()),
                "{} ran twice",
                request.id
            );
        }
    }
    assert!(posts_run.len() > 100);
}
