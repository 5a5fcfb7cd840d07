//! Tells a storage server with many disks which mountpaths it may use.
//!
//! The server hands over its I/O errors. Those that could mean a failing disk start a check, and a
//! mountpath that fails its check is disabled until an operator enables it. The behaviour and the
//! configuration are those of AIStore's file system health checker, on any Linux file system.
//!
//! ```
//! use fshc_core::{Config, Fshc};
//!
//! # let folder = tempfile::tempdir()?;
//! # let disk = folder.path();
//! let fshc = Fshc::builder(Config::default()).on_change(|alert| eprintln!("{alert}")).build()?;
//! fshc.attach(disk)?;
//!
//! let object = fshc.available()[0].join("object");
//! if let Err(error) = std::fs::write(&object, "contents") {
//!     fshc.report(&object, &error); // Never blocks, and never touches the disk.
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The feature `tokio` gives the alerts as a `Stream`, and `tracing` logs each of them. Settings,
//! alerts and statuses always serialize and deserialize. [`FakeFaults`] fails a disk in a unit test.
//!
//! # Hung disks
//!
//! All I/O on a mountpath runs on a thread of its own, at most one at a time, and nothing else waits
//! for it: not other mountpaths, nor [`Fshc::show`], nor building or dropping an [`Fshc`]. But a thread
//! in uninterruptible I/O keeps its whole process from ending until the disk answers. A program that
//! must always exit should run the checker in a child process, as the `xfs-health` command does.
#![cfg(target_os = "linux")]
#![deny(unsafe_code)]

mod alert;
mod checker;
mod config;

mod error;
mod fake_faults;
mod fshc;
mod kind;
mod mountpath;
mod mounts;
mod path_text;
mod probe;
mod runtime;
mod state;
mod survey;
mod text;
mod verdict;

#[cfg(feature = "tokio")]
pub use alert::stream::AlertStream;
pub use alert::{Alert, Severity};
pub use checker::{Checker, Context, Watch};
pub use config::Config;
pub use error::{Error, Result};
pub use fake_faults::FakeFaults;
pub use fshc::{Available, Builder, Fshc};
pub use kind::Kind;
pub use mountpath::{Actor, Capacity, Disabled, Mountpath, State, Status};
pub use mounts::identity::Identity;
pub use verdict::{CheckCounts, DamagedFile, Evidence, Verdict};
