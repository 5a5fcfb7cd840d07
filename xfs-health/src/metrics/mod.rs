//! Prometheus metrics, as the text that a server gives at `/metrics`.
//!
//! ```no_run
//! let fs = xfs_health::Mount::open("/data")?;
//! let watcher = fs.watch().start()?;
//! let mut metrics = xfs_health::metrics::Metrics::new();
//! metrics.watched(fs.path(), watcher.state());
//! print!("{metrics}");
//! # Ok::<(), xfs_health::Error>(())
//! ```

mod file_system;
#[cfg(feature = "fshc")]
mod mountpaths;
mod page;
mod passes;

pub use page::Metrics;
