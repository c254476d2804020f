//! A TCP relay that can cut, silence or hold the connections through it.

use std::future::pending;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

const BUFFER_BYTES: usize = 1 << 16;

/// A mode applies to every byte that is sent after `Relay::set` has returned.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Open,
    /// Closes every connection, and each new one.
    Cut,
    /// The connections that are open now never carry another byte, and never close. New ones work.
    Silence,
    /// Holds everything, until the mode changes.
    Hold,
    /// Holds any client's write of at least this many bytes, until the mode changes.
    HoldLarge(usize),
    /// Holds what clients send once `Relay::bytes_sent` is over this, until the mode changes.
    HoldAfter(usize),
}

struct Shared {
    mode: watch::Sender<Mode>,
    connections: AtomicUsize,
    bytes_sent: AtomicUsize,
    held_requests: AtomicUsize,
}

pub struct Relay {
    pub address: SocketAddr,
    shared: Arc<Shared>,
    server: JoinHandle<()>,
}

impl Relay {
    pub async fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let shared = Arc::new(Shared {
            mode: watch::Sender::new(Mode::Open),
            connections: AtomicUsize::new(0),
            bytes_sent: AtomicUsize::new(0),
            held_requests: AtomicUsize::new(0),
        });
        Self {
            address: listener.local_addr().unwrap(),
            server: tokio::spawn(accept(listener, target, shared.clone())),
            shared,
        }
    }

    pub fn set(&self, mode: Mode) {
        self.shared.mode.send_replace(mode);
    }

    /// How many connections it has accepted.
    pub fn connection_count(&self) -> usize {
        self.shared.connections.load(SeqCst)
    }

    /// How many bytes clients have sent.
    pub fn bytes_sent(&self) -> usize {
        self.shared.bytes_sent.load(SeqCst)
    }

    /// How many open connections have had a write held, and have had nothing from the server since.
    pub fn held_requests(&self) -> usize {
        self.shared.held_requests.load(SeqCst)
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn accept(listener: TcpListener, target: SocketAddr, shared: Arc<Shared>) {
    let mut tasks = JoinSet::new();
    while let Ok((client, _)) = listener.accept().await {
        shared.connections.fetch_add(1, SeqCst);
        let connection = Connection {
            opened_during_silence: *shared.mode.borrow() == Mode::Silence,
            has_held_request: AtomicBool::new(false),
            shared: shared.clone(),
        };
        tasks.spawn(connection.run(client, target));
    }
}

struct Connection {
    shared: Arc<Shared>,
    opened_during_silence: bool,
    has_held_request: AtomicBool,
}

impl Connection {
    async fn run(self, mut client: TcpStream, target: SocketAddr) -> io::Result<()> {
        let mut server = TcpStream::connect(target).await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        let (from_client, to_client) = client.split();
        let (from_server, to_server) = server.split();

        let last_mode = tokio::select! {
            biased;
            mode = self.wait_for_mode(|mode| self.is_ended_by(mode)) => mode,
            result = self.copy_to_server(from_client, to_server) => return result,
            result = self.copy_to_client(from_server, to_client) => return result,
        };
        if last_mode == Mode::Silence {
            pending::<()>().await;
        }
        Ok(())
    }

    async fn copy_to_server(
        &self,
        mut from: ReadHalf<'_>,
        mut to: WriteHalf<'_>,
    ) -> io::Result<()> {
        let mut buffer = vec![0; BUFFER_BYTES];
        loop {
            let length = from.read(&mut buffer).await?;
            if length == 0 {
                return Ok(());
            }

            let total = self.shared.bytes_sent.fetch_add(length, SeqCst) + length;
            let holds = |mode| match mode {
                Mode::Hold => true,
                Mode::HoldLarge(least) => length >= least,
                Mode::HoldAfter(most) => total > most,
                _ => false,
            };
            let is_held = holds(*self.shared.mode.borrow());
            if is_held && !self.has_held_request.swap(true, SeqCst) {
                self.shared.held_requests.fetch_add(1, SeqCst);
            }
            self.wait_for_mode(|mode| !holds(mode) && !self.is_ended_by(mode))
                .await;
            to.write_all(&buffer[..length]).await?;
        }
    }

    async fn copy_to_client(
        &self,
        mut from: ReadHalf<'_>,
        mut to: WriteHalf<'_>,
    ) -> io::Result<()> {
        let mut buffer = vec![0; BUFFER_BYTES];
        loop {
            let length = from.read(&mut buffer).await?;
            if length == 0 {
                return Ok(());
            }

            self.forget_held_request();
            self.wait_for_mode(|mode| mode != Mode::Hold && !self.is_ended_by(mode))
                .await;
            to.write_all(&buffer[..length]).await?;
        }
    }

    fn is_ended_by(&self, mode: Mode) -> bool {
        mode == Mode::Cut || (mode == Mode::Silence && !self.opened_during_silence)
    }

    async fn wait_for_mode(&self, is_wanted: impl Fn(Mode) -> bool) -> Mode {
        let mut modes = self.shared.mode.subscribe();
        *modes.wait_for(|&mode| is_wanted(mode)).await.unwrap()
    }

    fn forget_held_request(&self) {
        if self.has_held_request.swap(false, SeqCst) {
            self.shared.held_requests.fetch_sub(1, SeqCst);
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.forget_held_request();
    }
}
