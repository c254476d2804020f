//! Headless Chromium, driven through WebDriver.

use crate::support::net::client::{self, Client};
use crate::support::process::Process;
use crate::support::wait::eventually;
use k8s_openapi::ByteString;
use serde_json::{Value, json};
use std::net::SocketAddr;
use std::process::Command;

/// Each test has a network namespace of its own, so the port is free.
const DRIVER_PORT: u16 = 9515;
const CHROMIUM_FLAGS: [&str; 5] = [
    "--headless",
    // These tests run as root, where Chromium starts only without its sandbox.
    "--no-sandbox",
    "--disable-gpu",
    "--disable-background-networking",
    "--window-size=1100,720",
];

pub struct Browser {
    client: Client,
    session_path: String,
    _driver: Process,
}

impl Browser {
    pub async fn start() -> Self {
        let driver =
            Process::start(Command::new("chromedriver").arg(format!("--port={DRIVER_PORT}")));
        let address = SocketAddr::from(([127, 0, 0, 1], DRIVER_PORT));
        eventually("chromedriver listens", async || {
            client::get(address, "/status").await.status > 0
        })
        .await;

        let mut browser = Self {
            client: Client::new(address),
            session_path: "/session".to_owned(),
            _driver: driver,
        };
        let options = json!({"goog:chromeOptions": {"args": CHROMIUM_FLAGS}});
        let session = browser
            .post("", json!({"capabilities": {"alwaysMatch": options}}))
            .await;
        browser.session_path = format!("/session/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    pub async fn open(&mut self, url: &str) {
        self.post("/url", json!({"url": url})).await;
    }

    /// The value of a JavaScript expression.
    pub async fn evaluate(&mut self, expression: &str) -> Value {
        let script = json!({"script": format!("return {expression}"), "args": []});
        self.post("/execute/sync", script).await
    }

    pub async fn wait_for_text(&mut self, text: &str) {
        eventually(&format!("the page shows {text}"), async || {
            let shown = self.evaluate("document.body.innerText").await;
            shown.as_str().unwrap().contains(text)
        })
        .await;
    }

    pub async fn type_into(&mut self, selector: &str, text: &str) {
        let query = json!({"using": "css selector", "value": selector});
        let element = self.post("/element", query).await;
        // An element is an object with one field, whose value is the element's id.
        let id = element.as_object().unwrap().values().next().unwrap();
        let path = format!("/element/{}/value", id.as_str().unwrap());
        self.post(&path, json!({"text": text})).await;
    }

    /// Saves `NAME.png` in the folder that `RINGWAY_SCREENSHOTS` names, if that is set.
    pub async fn screenshot(&mut self, name: &str) {
        if let Ok(folder) = std::env::var("RINGWAY_SCREENSHOTS") {
            let base64 = self.call("GET", "/screenshot", String::new()).await;
            let picture: ByteString = serde_json::from_value(base64).unwrap();
            std::fs::write(format!("{folder}/{name}.png"), picture.0).unwrap();
        }
    }

    pub async fn quit(mut self) {
        self.call("DELETE", "", String::new()).await;
    }

    async fn post(&mut self, path: &str, body: Value) -> Value {
        self.call("POST", path, body.to_string()).await
    }

    async fn call(&mut self, method: &str, path: &str, body: String) -> Value {
        let path = format!("{}{path}", self.session_path);
        let response = self.client.send(method, &path, &[], body).await;
        assert_eq!(response.status, 200, "{}", response.body);
        response.json()["value"].take()
    }
}
