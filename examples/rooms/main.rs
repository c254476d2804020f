//! A small WebSocket chat. A room exists only in its pod's memory, and pods never talk to each
//! other: `exclusive` keeps everyone in a room on one pod. `docs/guides/rooms.md` runs it.
//!
//! A WebSocket at `/rooms/NAME` joins a room. A POST to that path says its body there.

mod guest;
mod room;
mod server;

use clap::Parser;
use std::net::SocketAddr;
use tokio::signal::unix::{SignalKind, signal};

type Error = Box<dyn std::error::Error + Send + Sync>;

#[derive(Parser)]
enum Command {
    /// Serve rooms, behind a guard
    Serve {
        /// Only the guard should reach this
        #[arg(long, default_value = "127.0.0.1:8080")]
        listen: SocketAddr,
        /// This pod's name
        #[arg(long, env = "HOSTNAME")]
        pod: String,
    },
    /// Stay in a room: print what is said there, and say each line of standard input
    Join {
        room: String,
        #[arg(long, default_value = "127.0.0.1:7700")]
        sidecar: SocketAddr,
    },
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let mut terminate = signal(SignalKind::terminate())?;
    let run = async {
        match Command::parse() {
            Command::Serve { listen, pod } => server::serve(listen, pod).await,
            Command::Join { room, sidecar } => guest::stay(sidecar, &room).await,
        }
    };
    // By SIGTERM, the preStop hook has seen every room move away.
    tokio::select! {
        result = run => result,
        _ = terminate.recv() => Ok(()),
    }
}
