//! Opens HTTP/1 and HTTP/2 connections to a member.

use super::http1_driver::Http1Driver;
use super::peer::Peer;
use super::stream::UpstreamStream;
use crate::proxy::message::{BodyReader, MAX_HEAD_BYTES, STREAM_WINDOW};
use crate::proxy::net::{BatchedStream, LocalExecutor};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioIo, TokioTimer};
use std::cell::Cell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

/// The fewest that RFC 9113 advises a server to allow.
const MAX_STREAMS: usize = 100;
const MAX_HTTP1_RESPONSE_HEAD_BYTES: usize = 2 * MAX_HEAD_BYTES;
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(3);

pub enum Connection {
    Http1(Http1Connection),
    /// The pool and each open stream hold one reference.
    Http2(Rc<Http2Connection>),
}

pub struct Http1Connection {
    pub sender: http1::SendRequest<BodyReader>,
    pub driver: Http1Driver,
    /// How many sweeps of the pool in a row have found it idle.
    pub idle_sweeps: u8,
}

pub struct Http2Connection {
    pub sender: http2::SendRequest<BodyReader>,
    pub idle_sweeps: Cell<u8>,
}

impl Http1Connection {
    pub async fn open(peer: &Peer) -> io::Result<Self> {
        let stream = UpstreamStream::new(BatchedStream::new(peer.connect().await?));
        let (sender, connection) = http1::Builder::new()
            .max_header_size(MAX_HTTP1_RESPONSE_HEAD_BYTES)
            .max_buf_size(MAX_HTTP1_RESPONSE_HEAD_BYTES)
            .handshake(TokioIo::new(stream))
            .await
            .map_err(io::Error::other)?;
        let driver = Http1Driver::spawn(connection.with_upgrades());
        Ok(Self {
            sender,
            driver,
            idle_sweeps: 0,
        })
    }
}

impl Http2Connection {
    pub async fn open(peer: &Peer) -> io::Result<Rc<Self>> {
        let stream = BatchedStream::new(peer.connect().await?);
        let (sender, connection) = http2::Builder::new(LocalExecutor)
            .timer(TokioTimer::new())
            .keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .max_header_list_size(MAX_HEAD_BYTES as u32)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(STREAM_WINDOW * MAX_STREAMS as u32)
            .max_send_buf_size(STREAM_WINDOW as usize)
            .handshake(TokioIo::new(stream))
            .await
            .map_err(io::Error::other)?;
        tokio::task::spawn_local(connection);
        Ok(Rc::new(Self {
            sender,
            idle_sweeps: Cell::new(0),
        }))
    }

    /// For a connection that is in a pool.
    pub fn open_streams(self: &Rc<Self>) -> usize {
        Rc::strong_count(self) - 1
    }

    pub fn has_room(self: &Rc<Self>) -> bool {
        self.open_streams() < MAX_STREAMS
    }
}
