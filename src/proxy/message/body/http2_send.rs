//! Sends a body on an HTTP/2 stream, no faster than the peer's window allows.

use bytes::Bytes;
use h2::{Reason, SendStream};
use hyper::body::Body;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// A body that has work to do even while nobody takes its frames.
pub trait ReadAhead: Body<Data = Bytes> + Unpin {
    /// Takes in what has arrived. An error says that the body should be given up at once.
    fn read_ahead(&mut self, cx: &mut Context<'_>) -> Result<(), Self::Error>;
}

pub enum SendBodyError<E> {
    /// The body failed. The stream is still open.
    Body(E),
    /// The peer reset the stream, or the connection ended.
    Closed(Option<Reason>),
}

impl<E> From<h2::Error> for SendBodyError<E> {
    fn from(error: h2::Error) -> Self {
        Self::Closed(error.reason())
    }
}

pub struct BodySender<B> {
    body: B,
    /// Taken from the body, and waiting for room in the window.
    unsent: Bytes,
}

impl<B: ReadAhead> BodySender<B> {
    pub fn new(body: B) -> Self {
        Self {
            body,
            unsent: Bytes::new(),
        }
    }

    pub fn poll_send(
        &mut self,
        stream: &mut SendStream<Bytes>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), SendBodyError<B::Error>>> {
        if let Poll::Ready(reason) = stream.poll_reset(cx)? {
            return Poll::Ready(Err(SendBodyError::Closed(Some(reason))));
        }
        loop {
            while !self.unsent.is_empty() {
                let room = ready!(self.poll_room(stream, cx))?;
                let data = self.unsent.split_to(room.min(self.unsent.len()));
                let is_last = self.unsent.is_empty() && self.body.is_end_stream();
                stream.send_data(data, is_last)?;
                if is_last {
                    return Poll::Ready(Ok(()));
                }
            }
            // Even an empty piece keeps the buffer that it was read into alive.
            self.unsent = Bytes::new();

            let Some(frame) = ready!(Pin::new(&mut self.body).poll_frame(cx)) else {
                return Poll::Ready(Ok(stream.send_data(Bytes::new(), true)?));
            };
            match frame.map_err(SendBodyError::Body)?.into_data() {
                Ok(data) => self.unsent = data,
                Err(frame) => {
                    let trailers = frame.into_trailers().unwrap_or_default();
                    return Poll::Ready(Ok(stream.send_trailers(trailers)?));
                }
            }
        }
    }

    /// How many bytes the stream can take now.
    fn poll_room(
        &mut self,
        stream: &mut SendStream<Bytes>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<usize, SendBodyError<B::Error>>> {
        stream.reserve_capacity(self.unsent.len());
        let room = stream.capacity();
        if room > 0 {
            return Poll::Ready(Ok(room));
        }
        match stream.poll_capacity(cx) {
            Poll::Ready(Some(room)) => Poll::Ready(Ok(room?)),
            Poll::Ready(None) => Poll::Ready(Err(SendBodyError::Closed(None))),
            Poll::Pending => {
                self.body.read_ahead(cx).map_err(SendBodyError::Body)?;
                Poll::Pending
            }
        }
    }
}
