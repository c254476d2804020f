//! A member: a real HTTP/1 and HTTP/2 server that records requests, and fails when told to.

use super::member_routes::respond;
use super::member_state::{Behavior, MemberState, ReceivedRequest};
use crate::support::wait::{before_hang, eventually};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Serving,
    NotListening,
    ClosingConnections,
}

/// A handle to a member. Dropping the last one ends the member at once, as a crash would.
#[derive(Clone)]
pub struct Member {
    pub name: String,
    pub address: SocketAddr,
    state: Arc<MemberState>,
    /// The listener and each connection hold a receiver.
    phase: watch::Sender<Phase>,
}

impl Member {
    pub fn start(name: &str, address: SocketAddr) -> Self {
        let listener = listen(address).unwrap();
        let member = Self {
            name: name.to_owned(),
            address: listener.local_addr().unwrap(),
            state: Arc::new(MemberState {
                name: name.to_owned(),
                ..MemberState::default()
            }),
            phase: watch::Sender::new(Phase::Serving),
        };
        tokio::spawn(accept(
            listener,
            member.state.clone(),
            member.phase.subscribe(),
        ));
        member
    }

    pub fn set(&self, behavior: Behavior) {
        *self.state.behavior.lock().unwrap() = behavior;
    }

    /// Keeps each response back until `release_responses`.
    pub fn hold_responses(&self) {
        self.state.holds_responses.send_replace(true);
    }

    pub fn release_responses(&self) {
        self.state.holds_responses.send_replace(false);
    }

    /// The requests that it has read to their end.
    pub fn requests(&self) -> Vec<ReceivedRequest> {
        self.state.requests.lock().unwrap().clone()
    }

    pub fn request_count(&self) -> usize {
        self.state.requests.lock().unwrap().len()
    }

    /// Waits until it has read this many requests in all.
    pub async fn wait_for_requests(&self, count: usize) {
        let what = format!("{} has read {count} requests", self.name);
        eventually(&what, async || self.request_count() >= count).await;
    }

    pub async fn wait_until_no_request_is_open(&self) {
        before_hang(self.state.open_requests.closed()).await;
    }

    /// How many connections it has accepted.
    pub fn connection_count(&self) -> usize {
        self.state.connections.load(Relaxed)
    }

    /// Closes its port, and goes on serving the connections that are open.
    pub async fn stop_listening(&self) {
        self.phase.send_replace(Phase::NotListening);
        // Closing the listener is not enough: a child that another test is starting holds a copy of
        // every descriptor until its `exec`.
        eventually("the member's port is closed", async || {
            let attempt = TcpStream::connect(self.address).await;
            attempt.is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
        })
        .await;
    }

    /// Closes its port and its connections, and waits until each peer has noticed.
    pub async fn stop(&self) {
        self.stop_listening().await;
        self.phase.send_replace(Phase::ClosingConnections);
        eventually("the member's peers have closed", async || {
            self.phase.is_closed()
        })
        .await;
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(1024)
}

async fn accept(listener: TcpListener, state: Arc<MemberState>, mut phase: watch::Receiver<Phase>) {
    loop {
        let stream = tokio::select! {
            accepted = listener.accept() => accepted.unwrap().0,
            _ = phase.changed() => return,
        };
        state.connections.fetch_add(1, Relaxed);
        tokio::spawn(serve(stream, state.clone(), phase.clone()));
    }
}

async fn serve(
    stream: TcpStream,
    state: Arc<MemberState>,
    mut phase: watch::Receiver<Phase>,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let duplicate = stream.as_fd().try_clone_to_owned()?;
    let service = service_fn(move |request| respond(state.clone(), request));
    let server = auto::Builder::new(TokioExecutor::new());

    tokio::select! {
        _ = server.serve_connection_with_upgrades(TokioIo::new(stream), service) => return Ok(()),
        closing = phase.wait_for(|&phase| phase == Phase::ClosingConnections) => {
            if closing.is_err() {
                return Ok(());
            }
        }
    }

    // The peer closes its side once it has seen this one close.
    let mut stream = TcpStream::from_std(duplicate.into())?;
    stream.shutdown().await?;
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await?;
    Ok(())
}
