//! Writing: what a pass changes in the cluster, once it has decided.

pub mod config_maps;
pub mod events;
pub mod reader_role;
pub mod status;
