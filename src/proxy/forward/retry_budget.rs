//! Limits the retries of requests that a member may have worked on, so that they cannot multiply
//! an outage.

use std::cell::Cell;

/// Each request deposits one token, so retries can be 20% of requests.
const TOKENS_PER_RETRY: u32 = 5;
const INITIAL_TOKENS: u32 = 100 * TOKENS_PER_RETRY;
const MAX_TOKENS: u32 = 500 * TOKENS_PER_RETRY;

pub struct RetryBudget {
    tokens: Cell<u32>,
}

impl RetryBudget {
    pub fn new() -> Self {
        Self {
            tokens: Cell::new(INITIAL_TOKENS),
        }
    }

    /// Call this once for each request.
    pub fn deposit(&self) {
        self.tokens.set((self.tokens.get() + 1).min(MAX_TOKENS));
    }

    /// Pays for one retry, if there are tokens enough.
    pub fn try_withdraw(&self) -> bool {
        let Some(left) = self.tokens.get().checked_sub(TOKENS_PER_RETRY) else {
            return false;
        };
        self.tokens.set(left);
        true
    }
}
