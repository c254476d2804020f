//! A TCP relay that can cut, stall or hold the connections through it.

use std::net::SocketAddr;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Open,
    /// Closes every connection, and each new one.
    Cut,
    /// The connections that are open now never carry another byte, and never close. New ones work.
    Silence,
    /// Nothing passes until it is opened again.
    Hold,
    /// Holds any client's write of at least this many bytes, until it is opened again.
    HoldLarge(usize),
}

pub struct Relay {
    pub address: SocketAddr,
    mode: watch::Sender<Mode>,
    /// Connections accepted, and large writes held.
    pub counts: watch::Sender<(usize, usize)>,
    server: JoinHandle<()>,
}

impl Relay {
    pub async fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, mode, counts) = (
            listener.local_addr().unwrap(),
            watch::Sender::new(Mode::Open),
            watch::Sender::new((0, 0)),
        );
        let (modes, tally) = (mode.clone(), counts.clone());
        let server = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                tally.send_modify(|counts| counts.0 += 1);
                connections.spawn(carry(client, target, modes.subscribe(), tally.clone()));
            }
        });
        Self {
            address,
            mode,
            counts,
            server,
        }
    }

    pub fn set(&self, mode: Mode) {
        self.mode.send_replace(mode);
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn carry(
    client: TcpStream,
    target: SocketAddr,
    mut mode: watch::Receiver<Mode>,
    counts: watch::Sender<(usize, usize)>,
) {
    let Ok(server) = TcpStream::connect(target).await else {
        return;
    };
    let _ = (client.set_nodelay(true), server.set_nodelay(true));
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.into_split(), server.into_split());
    let (up, down) = (mode.clone(), mode.clone());
    let born_silent = *mode.borrow() == Mode::Silence;
    let ended = async {
        mode.wait_for(|&mode| mode == Mode::Cut || (mode == Mode::Silence && !born_silent))
            .await
            .map(|mode| *mode)
    };
    let silenced = tokio::select! {
        biased;
        ended = ended => matches!(ended, Ok(Mode::Silence)),
        _ = pump(&mut from_client, &mut to_server, up, Some(counts)) => false,
        _ = pump(&mut from_server, &mut to_client, down, None) => false,
    };
    if silenced {
        std::future::pending::<()>().await;
    }
}

async fn pump(
    from: &mut OwnedReadHalf,
    to: &mut OwnedWriteHalf,
    mut mode: watch::Receiver<Mode>,
    counts: Option<watch::Sender<(usize, usize)>>,
) -> Option<()> {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let read = from.read(&mut buffer).await.ok().filter(|&read| read > 0)?;
        let is_large = |mode: Mode| {
            counts.is_some() && matches!(mode, Mode::HoldLarge(least) if read >= least)
        };
        if let Some(counts) = counts.as_ref().filter(|_| is_large(*mode.borrow())) {
            counts.send_modify(|counts| counts.1 += 1);
        }
        mode.wait_for(|&mode| mode != Mode::Hold && !is_large(mode))
            .await
            .ok()?;
        to.write_all(&buffer[..read]).await.ok()?;
    }
}
