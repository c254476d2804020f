//! gRPC, WebSockets and server-sent events, and how they end when their partition moves.

use crate::support::local_ring::LocalRing;
use crate::support::manifests::weight_patch;
use crate::support::net::member::Member;
use crate::support::net::member_state::Behavior;
use crate::support::net::{grpc, raw};
use crate::support::sidecar::Sidecar;
use crate::support::wait::{before_hang, seconds, sleep_secs};
use futures::{SinkExt, StreamExt, stream};
use serde_json::json;
use std::time::Instant;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_stream::wrappers::ReceiverStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};
use tonic::Code;

#[tokio::test(flavor = "multi_thread")]
async fn grpc_works_in_all_four_shapes() {
    let mut ring = LocalRing::with_members(3).await;
    let proxy = ring.proxy.address;
    let replies = async |method, messages| grpc::call(proxy, method, "k", messages).await.unwrap();
    assert_eq!(replies("First", &["a"]).await, ["a"]);
    assert_eq!(replies("Thrice", &["a"]).await, ["a", "a", "a"]);
    assert_eq!(replies("First", &["a", "b", "c"]).await, ["a"]);

    // The call lasts longer than the timeout, which ends with the response's headers.
    ring.set_timeout("2s").await;
    let (sender, messages) = mpsc::channel(1);
    let mut echoes = grpc::open(proxy, "Both", "k", ReceiverStream::new(messages))
        .await
        .unwrap();
    for word in ["ping", "pong"] {
        sender.send(word.to_owned()).await.unwrap();
        assert_eq!(echoes.message().await.unwrap().unwrap(), word);
        sleep_secs(1.2).await;
    }
    drop(sender);
    assert_eq!(echoes.message().await.unwrap(), None);
}

#[tokio::test(flavor = "multi_thread")]
async fn grpc_gets_the_members_errors_and_the_proxys_as_statuses() {
    let mut ring = LocalRing::with_members(3).await;
    let proxy = ring.proxy.address;
    let owners = ring.replicas_of("k");
    let call = async |method, key| grpc::call(proxy, method, key, &["a"]).await;
    assert_eq!(call("Missing", "k").await, Err(Code::NotFound));
    assert_eq!(call("First", "").await, Err(Code::InvalidArgument));

    owners[0].set(Behavior::GrpcStatus(Code::FailedPrecondition as u16));
    assert_eq!(call("First", "k").await, Err(Code::FailedPrecondition));

    ring.set_timeout("1s").await;
    owners[0].set(Behavior::NeverAnswers);
    assert_eq!(call("First", "k").await, Err(Code::DeadlineExceeded));
    ring.set_timeout("30s").await;

    owners[0].set(Behavior::RefusesStreams);
    assert_eq!(call("First", "k").await.unwrap().len(), 1);
    assert_eq!(owners[1].request_count(), 1);
    ring.set_all(Behavior::RefusesStreams);
    assert_eq!(call("First", "k").await, Err(Code::Unavailable));
}

/// One open stream of each kind, all with the same key.
struct Streams {
    websocket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    /// Ends with how many bytes came.
    events: JoinHandle<usize>,
    /// Ends with the call's error.
    grpc_call: JoinHandle<Code>,
}

impl Streams {
    async fn open(proxy: &Sidecar, key: &str) -> Self {
        let mut request = format!("ws://{}/socket", proxy.address)
            .into_client_request()
            .unwrap();
        request
            .headers_mut()
            .insert("x-ring-key", key.parse().unwrap());
        let (websocket, _) = connect_async(request).await.unwrap();

        let mut events = open_events(proxy, key).await;
        let events =
            tokio::spawn(async move { events.read_to_end(&mut Vec::new()).await.unwrap() });

        let messages = stream::iter(["a".to_owned()]);
        let mut replies = grpc::open(proxy.address, "Forever", key, messages)
            .await
            .unwrap();
        let grpc_call = tokio::spawn(async move {
            loop {
                if let Err(status) = replies.next().await.expect("the call ended well") {
                    return status.code();
                }
            }
        });
        Self {
            websocket,
            events,
            grpc_call,
        }
    }

    async fn wait_until_closed(mut self) {
        let last_message = before_hang(self.websocket.next()).await;
        assert!(last_message.is_none_or(|message| message.is_err()));
        self.events.await.unwrap();
        assert_eq!(self.grpc_call.await.unwrap(), Code::Unavailable);
    }

    async fn assert_open(&mut self) {
        let message = Message::text("still here");
        self.websocket.send(message.clone()).await.unwrap();
        assert_eq!(self.websocket.next().await.unwrap().unwrap(), message);
        assert!(!self.events.is_finished());
        assert!(!self.grpc_call.is_finished());
    }
}

/// Returns once the first event has come.
async fn open_events(proxy: &Sidecar, key: &str) -> TcpStream {
    let request = format!("GET /events HTTP/1.1\r\nhost: x\r\nx-ring-key: {key}\r\n\r\n");
    let mut events = raw::send(proxy.address, request).await;
    raw::read_through(&mut events, "data: tick").await;
    events
}

fn key_owned_by(ring: &LocalRing, member: &str) -> String {
    let mut keys = (0..).map(|number| format!("k{number}"));
    keys.find(|key| ring.primary(key).name == member).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_close_a_drain_time_after_their_partition_moves_and_others_stay() {
    // The streams last longer than the timeout, which ends with a response's headers.
    let spec = json!({"replicas": 1, "routing": {"timeout": "2s"}});
    let mut ring = LocalRing::start(2, spec, &["--drain-time", "3s"]).await;
    // Its streams are still draining whenever the test looks at them.
    let patient_proxy = ring.file.sidecar(&["--drain-time", "1h"]).await;
    let moving_key = key_owned_by(&ring, "m-0");
    let moved = Streams::open(&ring.proxy, &moving_key).await;
    let mut draining = Streams::open(&patient_proxy, &moving_key).await;
    let mut unmoved = Streams::open(&ring.proxy, &key_owned_by(&ring, "m-1")).await;

    let began = Instant::now();
    ring.set_weight("m-0", "0").await;
    ring.file.wait_until_loaded_by(&patient_proxy).await;
    draining.assert_open().await;

    moved.wait_until_closed().await;
    assert!(began.elapsed() >= seconds(3.0));
    unmoved.assert_open().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_move_breaks_off_a_body_even_on_http_1_0_and_while_the_caller_does_not_read() {
    let mut ring = LocalRing::start(2, json!({"replicas": 1}), &["--drain-time", "2s"]).await;
    let request = "GET /gibibyte HTTP/1.0\r\nx-ring-key: k\r\n\r\n";
    let mut download = raw::send(ring.proxy.address, request).await;
    raw::read_head(&mut download).await;

    // A stream that is read, with the same key, shows when the drain time is over.
    let mut events = open_events(&ring.proxy, "k").await;
    ring.set_weight(&ring.primary("k").name, "0").await;
    raw::read_until_closed(&mut events).await;

    let mut rest = Vec::new();
    assert!(download.read_to_end(&mut rest).await.is_err());
    assert!(
        rest.len() < 16 << 20,
        "{} bytes are more than the sockets held",
        rest.len()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_rings_drain_time_applies_unless_the_flag_overrides_it_and_spares_a_known_length() {
    let spec = json!({"replicas": 1, "routing": {"drainTime": "0s"}});
    let mut ring = LocalRing::start(2, spec, &["--drain-time", "1h"]).await;
    let proxy = ring.file.sidecar(&[]).await;
    let mut with_flag = Streams::open(&ring.proxy, "k").await;
    let mut events = open_events(&proxy, "k").await;
    let request = "GET /20-mebibytes HTTP/1.0\r\nx-ring-key: k\r\n\r\n";
    let mut download = raw::send(proxy.address, request).await;
    raw::read_head(&mut download).await;

    ring.set_weight(&ring.primary("k").name, "0").await;
    raw::read_until_closed(&mut events).await;
    assert_eq!(
        download.read_to_end(&mut Vec::new()).await.unwrap(),
        20 << 20
    );
    with_flag.assert_open().await;

    // Longer than the default.
    ring.edit_routing(json!({"drainTime": "1h"})).await;
    ring.file.wait_until_loaded_by(&proxy).await;
    let mut streams = Streams::open(&proxy, "k").await;
    let other = ring
        .members
        .iter()
        .find(|member| member.name != ring.primary("k").name);
    ring.file
        .edit_pod(&other.unwrap().name.clone(), weight_patch("1"));
    ring.set_weight(&ring.primary("k").name, "0").await;
    sleep_secs(11.0).await;
    streams.assert_open().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_that_failed_over_close_once_their_member_is_back_and_not_before() {
    let stand_in = json!({"replicas": 1, "routing": {"drainTime": "0s", "failover": "Anywhere"}});
    for spec in [json!({"routing": {"drainTime": "0s"}}), stand_in] {
        let mut ring = LocalRing::start(3, spec, &[]).await;
        let primary = ring.primary("k");
        let open_and_wait = async |ring: &LocalRing| {
            let mut streams = Streams::open(&ring.proxy, "k").await;
            sleep_secs(1.2).await;
            streams.assert_open().await;
            streams
        };

        ring.mark_down(&primary.name).await;
        let streams = open_and_wait(&ring).await;
        ring.mark_up(&primary.name).await;
        streams.wait_until_closed().await;

        // This time Kubernetes does not notice.
        primary.stop().await;
        let streams = open_and_wait(&ring).await;
        let _restarted = Member::start(&primary.name, primary.address);
        streams.wait_until_closed().await;
    }
}
