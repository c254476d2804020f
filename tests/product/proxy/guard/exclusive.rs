//! A sidecar that follows a file, and so can know no owner and hold no lease.

use super::{GuardedMember, NOT_MINE};
use crate::support::net::raw;
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn once_its_ring_is_exclusive_it_ends_what_is_open_and_passes_nothing() {
    let spec = json!({"handoff": null, "routing": {"timeout": "1h", "drainTime": "0s"}});
    let mut member = GuardedMember::start_with(spec, &[], &["--pod-uid=a"]).await;
    member.application.hold_responses();
    let mut open = member.begin("GET", &[]).await;
    member.application.wait_for_requests(1).await;

    member.file.spec["exclusive"] = json!({});
    member.file.spec["routing"]["timeout"] = "1s".into();
    member.file.plan(&[]);

    assert!(
        raw::read_head(&mut open)
            .await
            .contains("ringway-error: moved")
    );
    let as_newcomer = [("ringway-version", ""), ("ringway-handoff", "1")];
    for headers in [&[][..], &[("ringway-epoch", "1")], &as_newcomer] {
        assert_eq!(member.put("/", headers).await.error(), NOT_MINE);
    }
    let response = member.sidecar.get("key").await;
    assert_eq!(response.error(), (503, "no-owner"));
    assert!(
        response.body.contains("no valid record of owners"),
        "{response:?}"
    );
    assert_eq!(member.application.request_count(), 1);

    let as_operator = [("ringway-version", "")];
    let not_terms = member.put("/.ringway/ownership", &as_operator).await;
    assert_eq!(not_terms.error(), (400, "bad-request"));
}
