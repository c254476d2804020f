//! A client that stays in a room. All that it needs to know is to connect again.

use crate::Error;
use futures::{SinkExt, StreamExt};
use std::io::{self, Write};
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::sleep;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};

const RETRY_WAIT: Duration = Duration::from_secs(1);

pub async fn stay(sidecar: SocketAddr, room: &str) -> Result<(), Error> {
    let mut typed = read_lines();
    loop {
        // While the room has no owner, the sidecar holds this call.
        match connect_async(format!("ws://{sidecar}/rooms/{room}")).await {
            Ok((socket, _)) => {
                let _ = chat(socket, &mut typed).await;
                eprintln!("disconnected; joining again");
            }
            Err(error) => {
                eprintln!("cannot join: {error}");
                sleep(RETRY_WAIT).await;
            }
        }
    }
}

async fn chat(
    mut socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    typed: &mut mpsc::Receiver<String>,
) -> Result<(), Error> {
    loop {
        tokio::select! {
            Some(line) = typed.recv() => socket.send(Message::text(line)).await?,
            message = socket.next() => match message.transpose()? {
                Some(Message::Text(text)) => writeln!(io::stdout(), "{text}")?,
                Some(_) => {}
                None => return Ok(()),
            },
        }
    }
}

fn read_lines() -> mpsc::Receiver<String> {
    let (sender, lines) = mpsc::channel(1);
    std::thread::spawn(move || {
        let mut lines = io::stdin().lines().map_while(Result::ok);
        lines.try_for_each(|line| sender.blocking_send(line))
    });
    lines
}
