//! What the kernel's log says of a file system, as typed entries.
//!
//! Every kernel logs corruption, failed metadata I/O, shutdowns and failed requests, even one that
//! leaves no mark and sends no event. The [watcher](crate::watch) reads `/dev/kmsg` from the start
//! of this mount on, and gives each entry as a [`Notice::Logged`](crate::watch::Notice::Logged):
//!
//! ```no_run
//! use xfs_health::watch::Notice;
//!
//! for notice in xfs_health::Mount::open("/data")?.watch().start()? {
//!     if let Notice::Logged { entry, owners, .. } = notice? {
//!         println!("{}, which hurts {owners:?}", entry.trouble);
//!     }
//! }
//! # Ok::<(), xfs_health::Error>(())
//! ```

mod clearing;
mod ending_alarms;
mod entry;
mod follower;
mod mended;
mod messages;
mod records;

pub use entry::{Access, Entry, Trouble};

pub(crate) use clearing::Clearing;
pub(crate) use ending_alarms::BeforeScan;
#[cfg(feature = "fshc")]
pub(crate) use follower::next_sequence;
pub(crate) use follower::{Batch, Follower};
pub(crate) use records::{can_write, flush};
