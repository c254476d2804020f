//! What a caller's sidecar sends to a store's members, and what it makes of their answers.

mod behind;
mod followers;
mod headers;
mod late_copies;
mod member;
mod quorum_reads;
mod store_ring;
