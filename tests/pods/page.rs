//! The status page, in headless Chromium. With `RINGWAY_SCREENSHOTS=FOLDER`, it leaves pictures there.

use crate::support::client::Client;
use crate::support::process::Process;
use crate::support::rig::RingFile;
use crate::support::{WEIGHT, eventually, ready_pod};
use serde_json::{Value, json};

struct Browser {
    client: Client,
    session: String,
    _driver: Process,
}

impl Browser {
    async fn start() -> Self {
        let driver = Process::start(std::process::Command::new("chromedriver").arg("--port=9515"));
        let mut browser = Self {
            client: Client::new(([127, 0, 0, 1], 9515).into()),
            session: "/session".into(),
            _driver: driver,
        };
        eventually("chromedriver listens", async || {
            browser
                .client
                .send("GET", "/status", &[], "".into())
                .await
                .status
                > 0
        })
        .await;
        // These tests run as root, where Chromium starts only without its sandbox.
        let flags = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-background-networking",
            "--window-size=1100,720",
        ];
        let session = browser
            .call(
                "POST",
                "",
                json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}}),
            )
            .await;
        browser.session = format!("/session/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    async fn call(&mut self, method: &str, path: &str, body: Value) -> Value {
        let body = if body.is_null() {
            String::new()
        } else {
            body.to_string()
        };
        let answer = self
            .client
            .send(method, &format!("{}{path}", self.session), &[], body.into())
            .await;
        assert_eq!(answer.status, 200, "{}", answer.body);
        answer.json()["value"].take()
    }

    async fn evaluate(&mut self, expression: &str) -> Value {
        self.call(
            "POST",
            "/execute/sync",
            json!({"script": format!("return {expression}"), "args": []}),
        )
        .await
    }

    async fn shows(&mut self, text: &str) {
        eventually(&format!("the page shows {text}"), async || {
            self.evaluate("document.body.innerText")
                .await
                .as_str()
                .unwrap()
                .contains(text)
        })
        .await;
    }

    async fn type_key(&mut self, key: &str) {
        let found = self
            .call(
                "POST",
                "/element",
                json!({"using": "css selector", "value": "#key"}),
            )
            .await;
        let id = found
            .as_object()
            .unwrap()
            .values()
            .next()
            .unwrap()
            .as_str()
            .unwrap()
            .to_owned();
        self.call(
            "POST",
            &format!("/element/{id}/value"),
            json!({"text": key}),
        )
        .await;
    }

    async fn photograph(&mut self, name: &str) {
        if let Ok(folder) = std::env::var("RINGWAY_SCREENSHOTS") {
            let picture: k8s_openapi::ByteString =
                serde_json::from_value(self.call("GET", "/screenshot", Value::Null).await).unwrap();
            std::fs::write(format!("{folder}/{name}.png"), picture.0).unwrap();
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_page_draws_the_ring_live_and_shows_names_as_text() {
    let mut browser = Browser::start().await;
    for (count, zones) in [(6, 3), (1000, 10)] {
        let pod = |at: usize| {
            ready_pod(
                &format!("cache-{at}"),
                &format!("zone-{}", at % zones),
                ([127, 0, 0, 1], 9).into(),
            )
        };
        let mut file = RingFile::new(
            json!({"partitions": 65536, "rebalance": {"interval": "1h", "maxMoves": 20}}),
            (0..count).map(pod).collect(),
        );
        let sidecar = file.sidecar(&[]).await;
        browser
            .call(
                "POST",
                "/url",
                json!({"url": format!("http://{}/", sidecar.admin)}),
            )
            .await;
        browser.shows("Every member is up").await;
        assert_eq!(
            browser
                .evaluate("document.querySelectorAll('.member').length")
                .await,
            count
        );

        file.edit_pod("cache-1", json!({"status": {"conditions": []}}));
        file.edit_pod("cache-3", json!({"metadata": {"labels": {WEIGHT: "2"}}}));
        file.plan(&[]);
        browser.shows("1 down: cache-1").await;
        browser.shows("short of their due: cache-3").await;
        browser.type_key("user-42").await;
        browser
            .shows(&format!("on {}", file.owners("user-42").join(", ")))
            .await;
        browser.photograph(&format!("page-{count}")).await;

        file.pods.push(ready_pod(
            "<i>pod</i>",
            "<i>zone</i>",
            ([127, 0, 0, 1], 9).into(),
        ));
        file.plan(&[]);
        browser.type_key("<i>&").await;
        for text in ["<i>pod</i>", "<i>zone</i>", "“user-42<i>&”"] {
            browser.shows(text).await;
        }
        let foreign = "performance.getEntriesByType('resource').some(entry => !entry.name.startsWith(location.origin))";
        let faults = format!(
            "[!!document.querySelector('i'), {foreign}, document.documentElement.scrollWidth > innerWidth]"
        );
        assert_eq!(
            browser.evaluate(&faults).await,
            json!([false, false, false])
        );
    }
    browser.call("DELETE", "", Value::Null).await;
}
