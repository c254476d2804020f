//! The dashboard and the alerts ask only for what the real operator and sidecar serve.

use crate::support::cluster::control_plane::tool;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::fast_ring;
use crate::support::net::address::unused_address;
use crate::support::net::admin_port::{AdminPort, Reply};
use crate::support::net::client;
use crate::support::process::stdout;
use crate::support::sidecar::Sidecar;
use crate::support::wait::eventually_some;
use regex::Regex;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::LazyLock;

const DASHBOARD: &str = include_str!("../../charts/ringway/files/dashboard.json");
const ALERTS: &str = include_str!("../../charts/ringway/files/alerts.yaml");
/// A unit test holds its table equal to the operator's conditions.
const CONDITIONS: &str = include_str!("../../docs/conditions.md");
/// Prometheus adds these to what it scrapes from a pod.
const TARGET_LABELS: [&str; 2] = ["namespace", "pod"];

static SERIES: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(ringway_\w+)(?:\{([^}]*)\})?").unwrap());
static MATCHER: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r#"(\w+)(=~|!~|!=|=)"([^"]*)""#).unwrap());
/// The labels that a query groups by or lists, or that a legend or a summary shows.
static NAMED_LABELS: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"by \(([^)]*)\)|^label_values\(.*, (\w+)\)|\{\{ ?(?:\$labels\.)?(\w+)").unwrap()
});

/// By metric and label, the values that were served.
struct Served(BTreeMap<String, BTreeMap<String, BTreeSet<String>>>);

impl Served {
    fn parse(scrapes: &str) -> Self {
        let mut served = Self(BTreeMap::new());
        for line in scrapes.lines().filter(|line| !line.starts_with('#')) {
            let series = SERIES.captures(line).unwrap();
            let labels = served.0.entry(series[1].to_owned()).or_default();
            for label in MATCHER.captures_iter(&series[0]) {
                let values = labels.entry(label[1].to_owned()).or_default();
                values.insert(label[3].to_owned());
            }
        }
        served
    }

    fn has_label(&self, metric: &str, label: &str) -> bool {
        TARGET_LABELS.contains(&label) || self.0[metric].contains_key(label)
    }

    /// A Ring has some conditions only while they apply.
    fn has_value(&self, metric: &str, label: &str, value: &str) -> bool {
        let is_condition =
            label == "condition" && CONDITIONS.contains(&format!("\n| `{value}` | `"));
        is_condition || self.0[metric][label].contains(value)
    }

    /// The first thing that `query` names, and that was not served.
    fn missing_from(&self, query: &str) -> Option<String> {
        let named = NAMED_LABELS.captures_iter(query);
        let lists = named.filter_map(|groups| groups.iter().skip(1).flatten().next());
        let named: Vec<&str> = lists.flat_map(|list| list.as_str().split(", ")).collect();

        for series in SERIES.captures_iter(query) {
            let metric = &series[1];
            if !self.0.contains_key(metric) {
                return Some(metric.to_owned());
            }
            let matchers = MATCHER.captures_iter(&series[0]);
            let matchers: Vec<[&str; 3]> = matchers.map(|found| found.extract().1).collect();

            let matched = matchers.iter().map(|[label, _, _]| label);
            let mut labels = named.iter().chain(matched);
            if let Some(label) = labels.find(|label| !self.has_label(metric, label)) {
                return Some(format!("{metric}{{{label}}}"));
            }
            for [label, operator, values] in matchers {
                let must_exist = operator.starts_with('=') && !values.starts_with('$');
                let mut values = values.split('|').filter(|_| must_exist);
                if let Some(value) = values.find(|value| !self.has_value(metric, label, value)) {
                    return Some(format!("{metric}{{{label}={value}}}"));
                }
            }
        }
        None
    }
}

/// Each query, followed by the text that shows its labels.
fn queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let alerts: Value = serde_saphyr::from_str(ALERTS).unwrap();
    let items = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let joined = |query: &Value, text: &Value| format!("{} {text}", query.as_str().unwrap());

    let mut queries = Vec::new();
    for variable in items(&dashboard["templating"]["list"]) {
        queries.push(joined(&variable["query"], &variable["label"]));
    }
    for panel in items(&dashboard["panels"]) {
        for target in items(&panel["targets"]) {
            queries.push(joined(&target["expr"], &target["legendFormat"]));
        }
    }
    for group in items(&alerts["groups"]) {
        for rule in items(&group["rules"]) {
            queries.push(joined(&rule["expr"], &rule["annotations"]));
        }
    }

    let count = |text: &str| SERIES.find_iter(text).count();
    assert_eq!(count(&queries.concat()), count(DASHBOARD) + count(ALERTS));
    queries
}

#[tokio::test(flavor = "multi_thread")]
async fn each_metric_and_label_in_the_dashboard_and_the_alerts_is_served() {
    // Some series appear only with load, with exclusive, with several rings, or after an error.
    let (namespace, kubelet, operator) = three_zones(1, json!({"load": {}})).await;
    let mut rooms = fast_ring(json!({"exclusive": {}}));
    rooms["metadata"]["name"] = "rooms".into();
    namespace.apply(rooms).await;

    kubelet.allow_starts(0);
    let ring_id = namespace.status().await["id"].take();
    let counts = Reply::rates(ring_id.as_str().unwrap(), &[500.0; 256], &[0.0; 256]);
    let counting = AdminPort::start(counts).await;
    namespace.add_caller("caller", counting.address).await;

    let further = unused_address();
    let line = format!(
        "ringway proxy --ring cache --rings rooms={}",
        further.port()
    );
    let mut command = namespace.command_line(&line);
    command.args(["--listen", &SocketAddr::new(further.ip(), 0).to_string()]);
    let sidecar = Sidecar::start(&mut command).await;
    assert_eq!(client::get(sidecar.address, "/no-key").await.status, 400);

    let served = eventually_some("the load and the owners are known", async || {
        let of_operator = operator.metrics().await;
        let of_sidecar = client::get(sidecar.admin, "/metrics").await.body;
        let is_served = |name| of_operator.contains(&format!("\nringway_operator_{name}{{"));
        let latest = [
            "load_busiest_ratio",
            "load_widened_partitions",
            "unowned_seconds",
        ];
        let is_complete = latest.into_iter().all(is_served);
        is_complete.then(|| Served::parse(&(of_operator + &of_sidecar)))
    })
    .await;

    for query in queries() {
        assert_eq!(served.missing_from(&query), None, "{query}");
    }
    for mistaken in [
        "ringway_operator_moves",
        r#"ringway_operator_members{status="up"}"#,
        r#"ringway_operator_members{state=~"up|Down"}"#,
        "sum by (pod, code) (ringway_proxy_requests_total)",
        "ringway_proxy_errors_total {{ $labels.reason }}",
    ] {
        assert!(served.missing_from(mistaken).is_some(), "{mistaken}");
    }
}

#[test]
fn the_chart_offers_the_dashboard_to_grafanas_sidecar_when_asked() {
    let render = |flags: &[&str]| {
        let mut helm = tool("helm");
        helm.args(["template", "ringway", "charts/ringway"]);
        stdout(helm.args(flags), b"")
    };
    assert!(!render(&[]).contains("grafana_dashboard"));

    let values = "--set=monitoring.dashboard=true,monitoring.labels.team=shop";
    let rendered = render(&[values, "--show-only=templates/dashboard.yaml"]);
    let config_map: Value = serde_saphyr::from_str(&rendered).unwrap();
    assert_eq!(config_map["metadata"]["labels"]["grafana_dashboard"], "1");
    assert_eq!(config_map["metadata"]["labels"]["team"], "shop");
    assert_eq!(config_map["data"]["ringway.json"], DASHBOARD);
}
