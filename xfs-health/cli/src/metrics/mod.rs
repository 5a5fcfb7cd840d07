//! Prometheus metrics, for node_exporter's textfile collector.

mod file;
mod file_system;
mod mountpaths;
mod text;

pub(crate) use file::File;
pub(crate) use file_system::FileSystem;
pub(crate) use mountpaths::Mountpaths;
