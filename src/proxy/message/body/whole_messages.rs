//! Passes a gRPC response on only in whole messages.
//!
//! The sidecar may have to end a call at any moment. A client that is left with part of a message
//! reports `INTERNAL`, whatever status follows.

use super::byte_queue::ByteQueue;
use bytes::Bytes;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A flag, and the message's length in four bytes.
const PREFIX_BYTES: usize = 5;
/// A larger message is held only if the budget has room for it.
const MAX_UNBUDGETED_BYTES: usize = 64 << 10;

pub struct WholeMessages {
    queue: ByteQueue,
    /// How much of the queue may be passed on.
    ready_bytes: usize,
    position: Position,
    /// A permit for each byte, shared by all calls.
    budget: Arc<Semaphore>,
    /// For the held messages that are in the queue.
    permits: Vec<OwnedSemaphorePermit>,
}

/// Where the next byte from the member falls.
enum Position {
    Prefix {
        bytes: [u8; PREFIX_BYTES],
        filled: usize,
    },
    HeldMessage {
        remaining: usize,
    },
    /// One that did not fit the budget, and is passed on as it comes.
    StreamedMessage {
        remaining: usize,
    },
}

const BOUNDARY: Position = Position::Prefix {
    bytes: [0; PREFIX_BYTES],
    filled: 0,
};

impl WholeMessages {
    pub fn new(budget: Arc<Semaphore>) -> Self {
        Self {
            queue: ByteQueue::default(),
            ready_bytes: 0,
            position: BOUNDARY,
            budget,
            permits: Vec::new(),
        }
    }

    pub fn push(&mut self, data: Bytes) {
        let mut unscanned = &data[..];
        while !unscanned.is_empty() {
            unscanned = &unscanned[self.advance(unscanned)..];
            let may_pass_on = matches!(
                self.position,
                Position::Prefix { filled: 0, .. } | Position::StreamedMessage { .. }
            );
            if may_pass_on {
                self.ready_bytes = self.queue.len() + data.len() - unscanned.len();
            }
        }
        self.queue.push(data);
    }

    pub fn pop(&mut self) -> Option<Bytes> {
        let data = self.queue.pop(self.ready_bytes)?;
        self.ready_bytes -= data.len();
        if self.ready_bytes == 0 {
            // Only the newest permit can be for a message that is still here.
            let is_holding = self.queue.len() >= PREFIX_BYTES;
            let spent = self.permits.len().saturating_sub(usize::from(is_holding));
            self.permits.drain(..spent);
        }
        Some(data)
    }

    /// For a member that ends its response in the middle of a message.
    pub fn release_all(&mut self) {
        self.ready_bytes = self.queue.len();
    }

    pub fn buffered_bytes(&self) -> usize {
        self.queue.len()
    }

    /// Moves on to the end of the current prefix or message, if `data` reaches it. Returns how far.
    fn advance(&mut self, data: &[u8]) -> usize {
        match &mut self.position {
            Position::Prefix { bytes, filled } => {
                let taken = data.len().min(PREFIX_BYTES - *filled);
                bytes[*filled..][..taken].copy_from_slice(&data[..taken]);
                *filled += taken;
                if *filled == PREFIX_BYTES {
                    let [_, length @ ..] = *bytes;
                    self.position = self.begin_message(u32::from_be_bytes(length));
                }
                taken
            }
            Position::HeldMessage { remaining } | Position::StreamedMessage { remaining } => {
                let taken = data.len().min(*remaining);
                *remaining -= taken;
                if *remaining == 0 {
                    self.position = BOUNDARY;
                }
                taken
            }
        }
    }

    fn begin_message(&mut self, length: u32) -> Position {
        let remaining = length as usize;
        if remaining == 0 {
            return BOUNDARY;
        }
        if remaining > MAX_UNBUDGETED_BYTES {
            match self.budget.clone().try_acquire_many_owned(length) {
                Ok(permit) => self.permits.push(permit),
                Err(_) => return Position::StreamedMessage { remaining },
            }
        }
        Position::HeldMessage { remaining }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUDGET: usize = 300_000;

    fn message(length: usize) -> Vec<u8> {
        let body = (0..length).map(|index| index as u8);
        [0].into_iter()
            .chain((length as u32).to_be_bytes())
            .chain(body)
            .collect()
    }

    fn pop_all(messages: &mut WholeMessages) -> Vec<u8> {
        std::iter::from_fn(|| messages.pop()).flatten().collect()
    }

    #[test]
    fn however_the_bytes_are_split_each_message_is_passed_on_as_soon_as_it_is_whole() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut sent = Vec::new();
            let mut boundaries = vec![0];
            for _ in 0..20 {
                sent.extend(message(random.choice([0, 1, 7, 5_000, 100_000]).unwrap()));
                boundaries.push(sent.len());
            }

            let budget = Arc::new(Semaphore::new(BUDGET));
            let mut messages = WholeMessages::new(budget.clone());
            let mut passed_on = Vec::new();
            let mut pushed = 0;
            while pushed < sent.len() {
                let length = random
                    .choice([1, 3, 900, 16_384])
                    .unwrap()
                    .min(sent.len() - pushed);
                messages.push(Bytes::copy_from_slice(&sent[pushed..][..length]));
                pushed += length;
                passed_on.extend(pop_all(&mut messages));
                let last_boundary = boundaries.iter().rfind(|&&boundary| boundary <= pushed);
                assert_eq!(Some(&passed_on.len()), last_boundary, "seed {seed}");
            }
            assert!(passed_on == sent, "seed {seed}");
            assert_eq!(budget.available_permits(), BUDGET, "seed {seed}");
        }
    }

    #[test]
    fn a_message_that_does_not_fit_the_budget_is_passed_on_as_it_comes() {
        let mut messages = WholeMessages::new(Arc::new(Semaphore::new(BUDGET)));
        messages.push(Bytes::copy_from_slice(&message(BUDGET + 1)[..1000]));
        assert_eq!(pop_all(&mut messages).len(), 1000);
    }
}
