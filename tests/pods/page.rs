//! The status page, in a browser. With `RINGWAY_SCREENSHOTS=FOLDER`, it leaves pictures there.

use crate::browser::Browser;
use crate::support::cluster::namespace::Namespace;
use crate::support::manifests::{ready_pod, weight_patch};
use crate::support::ring_file::RingFile;
use serde_json::{Value, from_value, json};
use std::collections::BTreeMap;

/// Each member's name, and the length of its load bar over the distance to the tick.
const LOAD_BARS: &str = "[...document.querySelectorAll('.bar.load')].map(bar => [\
    bar.parentElement.firstChild.textContent,\
    parseFloat(getComputedStyle(bar, '::before').width)\
        / parseFloat(getComputedStyle(bar, '::after').left)])";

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

        assert_eq!(browser.evaluate(LOAD_BARS).await, json!([]));

        assert_changes_show(&mut browser, &mut file).await;
        browser.screenshot(&format!("page-{members}")).await;
        assert_markup_stays_text(&mut browser, &mut file).await;
        assert_load_is_drawn(&mut browser, &file).await;
        browser.screenshot(&format!("page-{members}-load")).await;

        let loads_from_elsewhere = "performance.getEntriesByType('resource')\
            .some(entry => !entry.name.startsWith(location.origin))";
        assert_eq!(browser.evaluate(loads_from_elsewhere).await, false);
        let is_too_wide = "document.documentElement.scrollWidth > innerWidth";
        assert_eq!(browser.evaluate(is_too_wide).await, false);
    }
    browser.quit().await;
}

/// For the pods of `examples/rooms`.
pub async fn assert_owners_are_drawn(namespace: &Namespace) {
    let speaker = namespace.get("Pod", "speaker").await;
    let ip = speaker["status"]["podIP"].as_str().unwrap();
    let lookup = namespace.run_json("ringway lookup ring/rooms garden");
    let (owner, epoch) = (lookup[0]["owner"].as_str().unwrap(), &lookup[0]["epoch"]);

    let mut browser = Browser::start().await;
    browser.open(&format!("http://{ip}:7701/?key=garden")).await;
    let ownership = format!("its owner is {owner}, in epoch {epoch}");
    for text in ["Every partition has an owner.", "owns 21", &ownership] {
        browser.wait_for_text(text).await;
    }
    browser.screenshot("page-owners").await;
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

async fn assert_load_is_drawn(browser: &mut Browser, file: &RingFile) {
    let key = "user-42<i>&";
    let ring = ringway::Ring::open(&file.path).unwrap();
    let partition = ring.partition(key.as_bytes());
    file.edit(|table, endpoints| {
        // Every row now has one member more than it needs.
        table["version"] = json!(ring.version() + 1);
        table["replicas"] = json!(2);
        table["load"] = json!({"maxReplicas": 3, "stage": "Settled"});
        endpoints["load"] = json!({
            "members": {"cache-0": 0.5, "cache-2": 1.0, "<i>pod</i>": 2.0},
            "hot": [{"partition": partition, "reads": 2.5, "writes": 0.25}],
        });
    });
    for text in [
        "The busiest member is <i>pod</i>, at 2.00× its share.",
        &format!("Partition {partition} is hot and widened: reads 2.50× and writes 0.25×"),
        &format!("is in partition {partition} (hot, widened)"),
        "65,536 widened: 0, 1,",
    ] {
        browser.wait_for_text(text).await;
    }
    // Traffic has shaped this table, so no member is shown as short of its due.
    let has_shortfall = "!!document.querySelector('.moving')";
    assert_eq!(browser.evaluate(has_shortfall).await, false);
    let has_markup = "!!document.querySelector('i')";
    assert_eq!(browser.evaluate(has_markup).await, false);

    let bars: Vec<(String, f64)> = from_value(browser.evaluate(LOAD_BARS).await).unwrap();
    let bars = BTreeMap::from_iter(bars);
    for (member, load) in [("cache-0", 0.5), ("cache-2", 1.0), ("<i>pod</i>", 2.0)] {
        assert!((bars[member] - load).abs() < 0.02, "{member}: {bars:?}");
    }
    let marked = "document.querySelectorAll('.member .hot').length";
    assert_eq!(browser.evaluate(marked).await, file.replicas_of(key).len());
}
