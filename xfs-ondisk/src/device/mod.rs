//! Where the bytes come from, and how reads are scheduled. Nothing here knows XFS.
//!
//! ```text
//! a file, a block device or a metadump
//!   -> Slices      for a partition or a logical volume: where its pieces lie on the disk
//!   -> BadSectorTracker       remembers bad sectors, so that none is read again
//!   -> Overlay     after a replay, holds the blocks that the log changed
//!   -> Scheduler   orders, joins and overlaps reads
//!   -> Blocks      what one walk reads through; a Sweep fills it ahead of time
//! ```

mod bad_sectors;
mod context;
mod devices;
pub(crate) mod failure;
pub(crate) mod file;
mod no_answer;
mod overlay;
mod schedule;
mod slices;
mod source;

pub use devices::Devices;
pub use file::FileDevice;
pub(crate) use no_answer::NoAnswer;
pub use source::{Device, Section};

pub(crate) use context::{DiskContext, WrongMap};
pub(crate) use file::access::Access;
#[cfg(target_os = "linux")]
pub(crate) use file::mount_table;
pub(crate) use overlay::Overlay;
pub(crate) use schedule::blocks::Blocks;
pub(crate) use schedule::readers::Readers;
pub(crate) use schedule::scheduler::Scheduler;
pub(crate) use schedule::sliding_window::SlidingWindow;
pub(crate) use schedule::sweep::Sweep;
pub(crate) use slices::Slices;
#[cfg(feature = "change")]
pub use source::WritableDevice;
pub(crate) use source::{known_bad_set, read_vec};
