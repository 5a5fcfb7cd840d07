//! Where the bytes come from, and how reads are scheduled. Nothing here knows XFS.
//!
//! ```text
//! a file, a block device or a metadump
//!   -> Slices      for a partition or a logical volume: where its pieces lie on the disk
//!   -> Guard       remembers bad sectors, so that none is read again
//!   -> Overlay     after a replay, holds the blocks that the log changed
//!   -> Scheduler   orders, joins and overlaps reads
//!   -> Blocks      what one walk reads through; a Sweep fills it ahead of time
//! ```

mod access;
mod blocks;
mod buffers;
mod conveyor;
mod devices;
pub(crate) mod failure;
pub(crate) mod file;
mod guard;
#[cfg(target_os = "linux")]
mod in_use;
#[cfg(target_os = "linux")]
mod mount_table;
mod origin;
mod overlay;
mod pace;
mod queue;
mod readers;
mod scheduler;
mod slices;
mod source;
mod sweep;
#[cfg(feature = "write")]
pub(crate) mod writable;

pub use devices::Devices;
pub use file::FileDevice;
pub use source::{Device, Section};

pub(crate) use access::Access;
pub(crate) use blocks::Blocks;
pub(crate) use conveyor::Conveyor;
pub(crate) use origin::Origin;
pub(crate) use overlay::Overlay;
pub(crate) use readers::Readers;
pub(crate) use scheduler::Scheduler;
pub(crate) use slices::Slices;
pub(crate) use source::{known_bad_set, read_vec};
pub(crate) use sweep::Sweep;
