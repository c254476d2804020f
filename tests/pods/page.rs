//! The status page, in a browser. With `RINGWAY_SCREENSHOTS=FOLDER`, it leaves pictures there.

use crate::browser::Browser;
use crate::support::manifests::{ready_pod, weight_patch};
use crate::support::ring_file::RingFile;
use serde_json::{Value, json};

#[tokio::test(flavor = "multi_thread")]
async fn the_page_draws_the_ring_live_and_shows_names_as_text() {
    let mut browser = Browser::start().await;
    for (members, zones) in [(6, 3), (1000, 10)] {
        let spec = json!({"partitions": 65536, "rebalance": {"interval": "1h", "maxMoves": 20}});
        let member = |index| {
            pod(
                &format!("cache-{index}"),
                &format!("zone-{}", index % zones),
            )
        };
        let mut file = RingFile::new(spec, (0..members).map(member).collect());
        let sidecar = file.sidecar(&[]).await;

        browser.open(&format!("http://{}/", sidecar.admin)).await;
        browser.wait_for_text("Every member is up").await;
        let drawn = browser
            .evaluate("document.querySelectorAll('.member').length")
            .await;
        assert_eq!(drawn, members);

        assert_changes_show(&mut browser, &mut file).await;
        browser.screenshot(&format!("page-{members}")).await;
        assert_markup_stays_text(&mut browser, &mut file).await;

        let loads_from_elsewhere = "performance.getEntriesByType('resource')\
            .some(entry => !entry.name.startsWith(location.origin))";
        assert_eq!(browser.evaluate(loads_from_elsewhere).await, false);
        let is_too_wide = "document.documentElement.scrollWidth > innerWidth";
        assert_eq!(browser.evaluate(is_too_wide).await, false);
    }
    browser.quit().await;
}

/// A pod that no request is sent to.
fn pod(name: &str, zone: &str) -> Value {
    ready_pod(name, zone, ([127, 0, 0, 1], 9).into())
}

async fn assert_changes_show(browser: &mut Browser, file: &mut RingFile) {
    file.edit_pod("cache-1", json!({"status": {"conditions": []}}));
    file.edit_pod("cache-3", weight_patch("2"));
    file.plan(&[]);
    browser.wait_for_text("1 down: cache-1").await;
    browser.wait_for_text("short of their due: cache-3").await;

    browser.type_into("#key", "user-42").await;
    let owners = file.replicas_of("user-42").join(", ");
    browser.wait_for_text(&format!("on {owners}")).await;
}

async fn assert_markup_stays_text(browser: &mut Browser, file: &mut RingFile) {
    file.pods.push(pod("<i>pod</i>", "<i>zone</i>"));
    file.plan(&[]);
    browser.type_into("#key", "<i>&").await;
    for text in ["<i>pod</i>", "<i>zone</i>", "“user-42<i>&”"] {
        browser.wait_for_text(text).await;
    }
    assert_eq!(
        browser.evaluate("!!document.querySelector('i')").await,
        false
    );
}
