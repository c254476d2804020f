//! One of the tables in a backup.

use crate::ring::Layout;

pub struct FoundTable {
    /// Where it was, as messages say it.
    pub origin: String,
    pub layout: Layout,
}
