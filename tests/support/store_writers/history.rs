//! What the writers have sent, and so what a read may return.

use crate::support::net::client::Response;
use std::collections::BTreeMap;

/// The number of each key's last acknowledged write.
pub type Acknowledged = BTreeMap<String, u64>;

/// A key has one writer, which numbers its writes in order. A write's value is its number.
#[derive(Clone, Copy)]
pub struct Write {
    pub number: u64,
    pub is_delete: bool,
}

impl Write {
    fn is_shown_by(self, read: &Response) -> bool {
        if self.is_delete {
            // Without a stamp, the member has never heard of the key.
            let is_stamped = |header| !matches!(read.header(header), "" | "0");
            read.status == 404 && (is_stamped("ringway-stamp") || is_stamped("x-stamp"))
        } else {
            read.status == 200 && read.body == self.number.to_string()
        }
    }
}

#[derive(Default)]
pub struct History {
    sent: BTreeMap<String, Vec<Write>>,
    pub acknowledged: Acknowledged,
}

impl History {
    pub fn record_sent(&mut self, key: &str, write: Write) {
        self.sent.entry(key.to_owned()).or_default().push(write);
    }

    /// Whether a read shows this write or a later one, which may have landed though it failed.
    pub fn is_at_least(&self, read: &Response, key: &str, number: u64) -> bool {
        let mut writes = self.sent[key].iter();
        writes.any(|write| write.number >= number && write.is_shown_by(read))
    }
}
