//! The commands other than `operator` and `proxy`.

mod access;
mod compare;
mod demo;
mod input_files;
mod load;
mod plan;
mod restore;
mod show;
mod usage;
mod wait;
