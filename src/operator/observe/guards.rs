//! Under `exclusive`: keeps asking each guard whether it holds its lease, and to give up what has
//! been taken from it. Each guard has a task and a connection of its own.

use super::member_client::{BoxError, GATEWAY_ERRORS, drive, is_from_guard};
use crate::ownership::assigner::PollRequest;
use crate::ownership::messages::{Answer, MAX_MESSAGE_BYTES, OWNERSHIP_PATH, Report};
use crate::ring::Millis;
use crate::service::{OwnedTask, error_chain, time_since_boot};
use bytes::Bytes;
use http::{Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Full, Limited};
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, timeout, timeout_at};

const CALL_TIMEOUT: Duration = Duration::from_secs(2);
const INTERVAL: Duration = Duration::from_secs(1);
/// While a guard waits for open requests to end, its partitions have no owner.
const INTERVAL_WHILE_DRAINING: Duration = Duration::from_millis(50);
/// Without a guard, the application gets the calls.
const INTERVAL_WITHOUT_GUARD: Duration = Duration::from_secs(10);

pub struct GuardPoller {
    /// By the pod's `instance`.
    polls: BTreeMap<String, Poll>,
    sender: mpsc::UnboundedSender<PollResult>,
    pub answers: mpsc::UnboundedReceiver<PollResult>,
}

pub struct PollResult {
    pub instance: String,
    pub answer: Answer,
    pub at: Millis,
}

struct Poll {
    wanted: watch::Sender<PollRequest>,
    _task: OwnedTask,
}

struct Connection {
    address: SocketAddr,
    sender: SendRequest<Full<Bytes>>,
    _driver: OwnedTask,
}

impl GuardPoller {
    pub fn new() -> Self {
        let (sender, answers) = mpsc::unbounded_channel();
        Self {
            polls: BTreeMap::new(),
            sender,
            answers,
        }
    }

    /// Starts and ends polls to fit. A guard whose request has changed is asked at once.
    pub fn ask(&mut self, polls_wanted: BTreeMap<String, PollRequest>) {
        self.polls.retain(|it, _| polls_wanted.contains_key(it));
        for (instance, wanted) in polls_wanted {
            match self.polls.get(&instance) {
                Some(poll) if *poll.wanted.borrow() == wanted => {}
                Some(poll) => {
                    poll.wanted.send_replace(wanted);
                }
                None => {
                    let (wanted, polls_wanted) = watch::channel(wanted);
                    let _task = OwnedTask::spawn(keep_asking(polls_wanted, self.sender.clone()));
                    self.polls.insert(instance, Poll { wanted, _task });
                }
            }
        }
    }
}

async fn keep_asking(
    mut polls_wanted: watch::Receiver<PollRequest>,
    out: mpsc::UnboundedSender<PollResult>,
) {
    let mut connection = None;
    loop {
        let began = Instant::now();
        let wanted = polls_wanted.borrow_and_update().clone();
        let answer = match timeout(CALL_TIMEOUT, call(&mut connection, &wanted)).await {
            Ok(Ok(response)) => judge(&response),
            Ok(Err(error)) => Answer::Failed(error_chain(&*error)),
            Err(_) => Answer::Failed(format!("it did not answer within {CALL_TIMEOUT:?}")),
        };

        let interval = match &answer {
            Answer::Report(report) if report.confirmed.len() < wanted.revoke.len() => {
                INTERVAL_WHILE_DRAINING
            }
            Answer::NoGuard => INTERVAL_WITHOUT_GUARD,
            _ => INTERVAL,
        };
        if !matches!(answer, Answer::Report(_)) {
            connection = None;
        }
        let _ = out.send(PollResult {
            instance: wanted.pod.instance.clone(),
            answer,
            at: time_since_boot(),
        });
        let _ = timeout_at(began + interval, polls_wanted.changed()).await;
    }
}

async fn call(
    kept: &mut Option<Connection>,
    wanted: &PollRequest,
) -> Result<Response<Bytes>, BoxError> {
    let address = wanted.pod.address;
    kept.take_if(|kept| kept.address != address || kept.sender.is_closed());
    let connection = match kept {
        Some(connection) => connection,
        None => kept.insert(connect(address).await?),
    };

    let (head, body) = if wanted.revoke.is_empty() {
        (Request::get(OWNERSHIP_PATH), Vec::new())
    } else {
        let terms = serde_json::to_vec(&wanted.revoke)?;
        (Request::post(OWNERSHIP_PATH), terms)
    };
    let head = head.header(header::HOST, address.to_string());
    let request = head.body(Full::from(body))?;
    connection.sender.ready().await?;
    let (head, body) = connection.sender.send_request(request).await?.into_parts();
    let body = Limited::new(body, MAX_MESSAGE_BYTES).collect().await?;
    Ok(Response::from_parts(head, body.to_bytes()))
}

async fn connect(address: SocketAddr) -> Result<Connection, BoxError> {
    let socket = TcpStream::connect(address).await?;
    socket.set_nodelay(true)?;
    let (sender, connection) = http1::handshake(TokioIo::new(socket)).await?;
    Ok(Connection {
        address,
        sender,
        _driver: drive(connection),
    })
}

fn judge(response: &Response<Bytes>) -> Answer {
    let status = response.status();
    let failed = || Answer::Failed(format!("it answered {}", status.as_u16()));
    match status {
        _ if GATEWAY_ERRORS.contains(&status) => failed(),
        _ if !is_from_guard(response.headers()) => Answer::NoGuard,
        StatusCode::MISDIRECTED_REQUEST => Answer::OldGuard,
        _ => serde_json::from_slice::<Report>(response.body())
            .map_or_else(|_| failed(), Answer::Report),
    }
}
