//! The proxy carries what clients that are not ours speak.

use crate::support::member::{Member, Mood};
use crate::support::process::{output, stdout};
use crate::support::rig::{Rig, RingFile};
use crate::support::{WEIGHT, client, pause, ready_pod, seconds};
use futures::{SinkExt, StreamExt, stream};
use serde_json::{Value, json};
use std::process::Command;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tungstenite::tungstenite::{Message, client::IntoClientRequest};
use tonic::{Code, Status, Streaming, client::Grpc, transport::Channel};

pub fn curl(arguments: &[&str]) -> Command {
    let mut command = Command::new("curl");
    command
        .args([
            "-sS",
            "--noproxy",
            "*",
            "--max-time",
            "120",
            "-H",
            "X-Ring-Key: k",
        ])
        .args(arguments);
    command
}

fn seen(arguments: &[&str], input: &[u8]) -> Value {
    serde_json::from_str(&stdout(&mut curl(arguments), input)).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_is_spoken_to_as_the_caller_spoke() {
    let rig = Rig::routing(3, json!({})).await;
    let url = rig.url("/a%20b?c=d");
    for (flag, version) in [
        ("--http1.0", "HTTP/1.0"),
        ("--http1.1", "HTTP/1.1"),
        ("--http2-prior-knowledge", "HTTP/2.0"),
        ("--http2", "HTTP/1.1"),
    ] {
        let seen = seen(
            &[
                flag,
                "-d",
                "hello",
                "-H",
                "Ringway-Member: forged",
                "-H",
                "traceparent: 00-abc",
                &url,
            ],
            b"",
        );
        assert_eq!(
            [
                &seen["version"],
                &seen["body"],
                &seen["headers"]["traceparent"]
            ],
            [version, "hello", "00-abc"]
        );
        assert_eq!(
            [&seen["member"], &seen["headers"]["ringway-member"]],
            [&rig.row("k")[0].name; 2].map(String::as_str)
        );
        assert!(
            seen["uri"].as_str().unwrap().ends_with("/a%20b?c=d")
                && seen["headers"]["upgrade"].is_null()
        );
        assert_eq!(seen["headers"]["ringway-version"], "1");
    }
    assert_eq!(
        seen(
            &[
                "-X",
                "GET",
                "-H",
                "Transfer-Encoding: chunked",
                "-d",
                "hello",
                &url
            ],
            b""
        )["body"],
        "hello"
    );

    // One connection, so that a body which should not be there would spoil the next reply.
    let (head, empty, same) = (rig.url("/"), rig.url("/204"), rig.url("/304"));
    let replies = stdout(
        &mut curl(&["-I", "-w", "%{num_connects}", &head, &empty, &same, &head]),
        b"",
    );
    assert_eq!(replies.matches("HTTP/1.1 ").count(), 4);
    assert!(
        replies.contains("204 No") && replies.contains("304 Not") && replies.ends_with("\r\n0"),
        "{replies}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn hop_by_hop_headers_go_and_nothing_leads_anywhere_but_to_a_member() {
    let rig = Rig::routing(3, json!({})).await;
    let hops = [
        "-H",
        "Connection: x-secret, te",
        "-H",
        "X-Secret: 1",
        "-H",
        "Keep-Alive: 5",
        "-H",
        "TE: gzip, trailers",
    ];
    let reply = stdout(curl(&hops).args(["-i", &rig.url("/hop")]), b"");
    assert!(
        reply.contains("\"te\":\"trailers\"") && reply.contains("ringway-partition: "),
        "{reply}"
    );
    assert!(
        !reply.contains("x-secret")
            && !reply.contains("keep-alive")
            && !reply.contains("x-private"),
        "{reply}"
    );

    let outsider = Member::start("outsider", crate::support::member::fresh_address());
    let rest = format!(
        "HTTP/1.1\r\nhost: {0}\r\nx-ring-key: k\r\nconnection: close\r\n\r\n",
        outsider.address
    );
    let absolute = client::raw(
        rig.proxy.address,
        &format!("GET http://{}/x {rest}", outsider.address),
    )
    .await;
    assert!(
        absolute.contains("\"uri\":\"/x\"") && absolute.contains("\"member\":\"m-"),
        "{absolute}"
    );
    assert!(
        client::raw(
            rig.proxy.address,
            &format!("CONNECT {} {rest}", outsider.address)
        )
        .await
        .contains("bad-request")
    );
    assert_eq!(
        outsider
            .state
            .accepted
            .load(std::sync::atomic::Ordering::Relaxed),
        0
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_is_told_to_continue_only_once_the_member_is_ready_to() {
    let rig = Rig::routing(3, json!({})).await;
    let upload = |path| {
        output(
            &mut curl(&[
                "-v",
                "-H",
                "Expect: 100-continue",
                "--data-binary",
                "@-",
                &rig.url(path),
            ]),
            &[b'x'; 2000],
        )
    };
    let (taken, refused) = (
        upload("/"),
        String::from_utf8(upload("/refuse").stderr).unwrap(),
    );
    assert!(
        String::from_utf8_lossy(&taken.stderr).contains("< HTTP/1.1 100")
            && String::from_utf8_lossy(&taken.stdout).contains("\"length\":2000")
    );
    assert!(
        refused.contains("< HTTP/1.1 413") && !refused.contains("< HTTP/1.1 100"),
        "{refused}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn ipv6_works_on_both_sides() {
    let member = Member::start("six", "[::1]:0".parse().unwrap());
    let file = RingFile::new(json!({}), vec![ready_pod("six", "a", member.address)]);
    assert_eq!(
        file.sidecar(&["--listen", "[::1]:0"])
            .await
            .get("k")
            .await
            .member(),
        "six"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn each_key_source_reaches_the_member_that_lookup_names() {
    let sources = json!([{"header": "X-Key"}, {"query": "k"}, {"cookie": "k"}, {"pathRegex": "^/r/([^/]+)"}, {"pathSegment": 3}]);
    let rig = Rig::routing(6, json!({"key": sources})).await;
    let mut caller = client::Client::new(rig.proxy.address);
    for number in 0..20 {
        let (key, escaped) = (format!("a/b{number}"), format!("%61%2fb{number}"));
        let cookie = format!("x=1; k={key}");
        let by_path = [
            format!("/?k={escaped}"),
            format!("/r/{escaped}"),
            format!("/x/y/{escaped}"),
        ]
        .map(|path| (path, vec![]));
        for (path, headers) in [
            ("/".into(), vec![("x-key", &*key)]),
            ("/".into(), vec![("cookie", &*cookie)]),
        ]
        .into_iter()
        .chain(by_path)
        {
            assert_eq!(
                caller
                    .send("GET", &path, &headers, "".into())
                    .await
                    .member(),
                rig.row(&key)[0].name,
                "{path}"
            );
        }
    }
    let missing = client::get(rig.proxy.address, "/").await;
    assert!(
        missing.error() == (400, "missing-key")
            && missing.body.contains("header X-Key, or query parameter k")
    );
    assert_eq!(
        client::get(rig.proxy.address, "/?k=1&k=2").await.error(),
        (400, "ambiguous-key")
    );
    assert_eq!(
        client::get(
            Rig::routing(1, json!({"missingKey": "Any"}))
                .await
                .proxy
                .address,
            "/"
        )
        .await
        .member(),
        "m-0"
    );
}

/// A string is the message `google.protobuf.StringValue`.
pub async fn grpc(
    rig: &Rig,
    method: &str,
    key: &str,
    messages: impl futures::Stream<Item = String> + Send + 'static,
) -> Result<Streaming<String>, Status> {
    let mut client = Grpc::new(
        Channel::from_shared(rig.url(""))
            .unwrap()
            .connect()
            .await
            .unwrap(),
    );
    let mut request = tonic::Request::new(messages);
    request
        .metadata_mut()
        .insert("x-ring-key", key.parse().unwrap());
    client.ready().await.unwrap();
    let response = client
        .streaming(
            request,
            format!("/test.Echo/{method}").parse().unwrap(),
            tonic_prost::ProstCodec::default(),
        )
        .await;
    response.map(tonic::Response::into_inner)
}

pub async fn call(
    rig: &Rig,
    method: &str,
    key: &str,
    messages: &[&str],
) -> Result<Vec<String>, Code> {
    let messages = stream::iter(
        messages
            .iter()
            .map(|&message| message.to_owned())
            .collect::<Vec<_>>(),
    );
    let replies: Vec<_> = grpc(rig, method, key, messages)
        .await
        .map_err(|status| status.code())?
        .collect()
        .await;
    replies
        .into_iter()
        .map(|reply| reply.map_err(|status| status.code()))
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn grpc_works_in_all_four_shapes_and_gets_the_proxys_errors_as_statuses() {
    let rig = Rig::routing(3, json!({"timeout": "2s"})).await;
    assert_eq!(call(&rig, "First", "k", &["a"]).await.unwrap(), ["a"]);
    assert_eq!(
        call(&rig, "Thrice", "k", &["a"]).await.unwrap(),
        ["a", "a", "a"]
    );
    assert_eq!(
        call(&rig, "First", "k", &["a", "b", "c"]).await.unwrap(),
        ["a"]
    );
    let (say, said) = tokio::sync::mpsc::channel(1);
    let mut heard = grpc(
        &rig,
        "Both",
        "k",
        tokio_stream::wrappers::ReceiverStream::new(said),
    )
    .await
    .unwrap();
    for word in ["ping", "pong"] {
        say.send(word.to_owned()).await.unwrap();
        assert_eq!(heard.message().await.unwrap().unwrap(), word);
        pause(1.2).await;
    }
    drop(say);
    assert_eq!(heard.message().await.unwrap(), None);

    assert_eq!(
        call(&rig, "Missing", "k", &["a"]).await,
        Err(Code::NotFound)
    );
    assert_eq!(
        call(&rig, "First", "", &["a"]).await,
        Err(Code::InvalidArgument)
    );
    let row = rig.row("k");
    row[0].set(Mood::Status(9));
    assert_eq!(
        call(&rig, "First", "k", &["a"]).await,
        Err(Code::FailedPrecondition)
    );
    row[0].set(Mood::Slow(30.0));
    assert_eq!(
        call(&rig, "First", "k", &["a"]).await,
        Err(Code::DeadlineExceeded)
    );
    row[0].set(Mood::RefusesStreams);
    assert_eq!(
        (
            call(&rig, "First", "k", &["a"]).await.unwrap().len(),
            row[1].handled()
        ),
        (1, 1)
    );
    row.iter()
        .for_each(|member| member.set(Mood::RefusesStreams));
    assert_eq!(
        call(&rig, "First", "k", &["a"]).await,
        Err(Code::Unavailable)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_close_a_drain_time_after_their_partition_moves_and_others_stay() {
    let mut rig = Rig::start(
        2,
        json!({"replicas": 1, "routing": {"timeout": "1s"}}),
        &["--drain-time", "2s"],
    )
    .await;
    let mut streams = Vec::new();
    for owner in ["m-0", "m-1"] {
        let key = (0..)
            .map(|number| format!("k{number}"))
            .find(|key| rig.row(key)[0].name == owner)
            .unwrap();
        let mut request = rig
            .url("/socket")
            .replace("http", "ws")
            .into_client_request()
            .unwrap();
        request
            .headers_mut()
            .insert("x-ring-key", key.parse().unwrap());
        let socket = tokio_tungstenite::connect_async(request).await.unwrap().0;
        let mut events = tokio::net::TcpStream::connect(rig.proxy.address)
            .await
            .unwrap();
        events
            .write_all(
                format!("GET /events HTTP/1.1\r\nhost: x\r\nx-ring-key: {key}\r\n\r\n").as_bytes(),
            )
            .await
            .unwrap();
        let events = tokio::spawn(async move { events.read_to_end(&mut Vec::new()).await.ok() });
        let calls = grpc(&rig, "Forever", &key, stream::iter(["a".to_owned()]))
            .await
            .unwrap();
        let calls = tokio::spawn(async move {
            calls
                .filter_map(async |reply| reply.err())
                .boxed()
                .next()
                .await
                .unwrap()
                .code()
        });
        streams.push((socket, events, calls));
    }
    let began = std::time::Instant::now();
    rig.edit_pod("m-0", json!({"metadata": {"labels": {WEIGHT: "0"}}}))
        .await;
    let (mut stays, mut moves) = (streams.pop().unwrap(), streams.pop().unwrap());
    moves.0.send(Message::text("still here")).await.unwrap();
    assert_eq!(
        moves.0.next().await.unwrap().unwrap(),
        Message::text("still here")
    );

    assert!(
        moves.0.next().await.is_none_or(|message| message.is_err())
            && began.elapsed() >= seconds(2.0)
    );
    assert!(moves.1.await.unwrap() > Some(200));
    assert_eq!(moves.2.await.unwrap(), Code::Unavailable);
    pause(0.5).await;
    stays.0.send(Message::text("untouched")).await.unwrap();
    assert_eq!(
        stays.0.next().await.unwrap().unwrap(),
        Message::text("untouched")
    );
    assert!(!stays.1.is_finished() && !stays.2.is_finished());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_gibibyte_each_way_to_a_slow_peer_takes_little_memory() {
    let rig = Rig::routing(1, json!({"timeout": "3s"})).await;
    let huge = tempfile::NamedTempFile::new().unwrap();
    huge.as_file().set_len(1 << 30).unwrap();
    for version in ["--http1.1", "--http2-prior-knowledge"] {
        assert_eq!(
            seen(
                &[
                    version,
                    "-T",
                    huge.path().to_str().unwrap(),
                    &rig.url("/slowly")
                ],
                b""
            )["length"],
            1 << 30
        );
        let download = [
            version,
            "--limit-rate",
            "300M",
            "-o",
            "/dev/null",
            "-w",
            "%{size_download}",
            &rig.url("/gibibyte"),
        ];
        assert_eq!(stdout(&mut curl(&download), b""), "1073741824");
    }
    assert!(
        rig.proxy.process.peak_mebibytes() < 30.0,
        "{} MiB",
        rig.proxy.process.peak_mebibytes()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_early_refusal_of_a_large_upload_reaches_the_caller() {
    let rig = Rig::routing(1, json!({})).await;
    for _ in 0..10 {
        let upload = [
            "-H",
            "Expect:",
            "--data-binary",
            "@-",
            "-w",
            "%{http_code}",
            &rig.url("/refuse"),
        ];
        assert_eq!(stdout(&mut curl(&upload), &vec![b'x'; 8 << 20]), "413");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn pipelined_responses_reach_a_caller_that_reads_late_whole_and_in_order() {
    const REQUESTS: usize = 3000;
    let rig = Rig::routing(3, json!({})).await;
    let (mut from, mut to) = tokio::net::TcpStream::connect(rig.proxy.address)
        .await
        .unwrap()
        .into_split();
    // Each response is small, and together they are more than the sockets hold.
    let padding = "x".repeat(3000);
    let request =
        |at| format!("GET /{at} HTTP/1.1\r\nx-ring-key: {at}\r\nx-padding: {padding}\r\n");
    let requests = (1000..1000 + REQUESTS)
        .map(request)
        .collect::<Vec<_>>()
        .join("\r\n")
        + "connection: close\r\n\r\n";
    let read_late = async {
        let (mut before, mut responses) = (usize::MAX, String::new());
        let handled = || rig.members.iter().map(Member::handled).sum();
        while handled() == 0 || std::mem::replace(&mut before, handled()) != before {
            pause(0.5).await;
        }
        from.read_to_string(&mut responses).await.unwrap();
        responses
    };
    let (_, responses) = tokio::join!(to.write_all(requests.as_bytes()), read_late);
    let bodies = responses
        .split("HTTP/1.1 200 OK")
        .skip(1)
        .map(|response| response.split_once("\r\n\r\n").unwrap().1);
    let paths = bodies.map(|body| serde_json::from_str::<Value>(body).unwrap()["uri"].take());
    assert!(paths.eq((1000..1000 + REQUESTS).map(|at| json!(format!("/{at}")))));
}
