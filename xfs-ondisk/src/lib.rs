//! Reads and checks an XFS that is not mounted, on any operating system.
//!
//! | Layer | What it does |
//! |---|---|
//! | [`format`](mod@format) | The layouts, and what makes one block valid. It builds without `std`. |
//! | [`disk`] | Finds the file systems on a disk: in partitions, LVM, qcow2 and compressed files. |
//! | [`volume`] | Walks a device: groups, btrees, inodes, directories, attributes, paths. |
//! | [`log`] | Reads the log of a crashed file system, and replays it in memory. |
//! | [`inventory`] | Finds what files a damaged disk holds, from every source that survives. |
//! | [`check`] | Compares everything with everything, in parallel, and reports typed findings. |
//! | [`page`] | Draws a report as one HTML page. |
//! | `rescue` | Copies the files out of a damaged file system. It needs Linux. |
//! | [`metadump`] | Reads and writes metadumps. |
//! | `write` | Changes a file system and keeps it sound. It needs the feature `change`. |
//! | `repair` | Plans a repair, carries it out, and undoes it. It needs the feature `repair`. |
//! | `db` | xfs_db's commands, as API and as text. It needs the feature `db`. |
//!
//! Every number from the disk is verified before it is used. No device is ever opened for writing,
//! unless the feature `change` is on, which `repair` and `write` include. The feature `serde` makes results serialize and
//! deserialize, and `tracing` logs the outcome of each job.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
//! use xfs_ondisk::{Check, Devices, Volume};
//!
//! let devices = Devices::open("disk.img")?;
//! let report = Check::new(devices.clone()).run()?;
//! for finding in &report.findings {
//!     println!("{finding}");
//! }
//!
//! let volume = Volume::open_replayed(devices)?;
//! for entry in volume.lookup("/")?.entries()? {
//!     println!("{} is inode {}", entry.name, entry.inode);
//! }
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```
#![cfg_attr(not(feature = "std"), no_std)]
#![cfg_attr(not(feature = "std"), allow(dead_code))]
#![forbid(unsafe_code)]

#[cfg(feature = "std")]
pub mod advice;
#[cfg(feature = "std")]
pub mod check;
#[cfg(feature = "db")]
pub mod db;
#[cfg(feature = "std")]
mod device;
#[cfg(feature = "std")]
pub mod disk;
#[cfg(feature = "std")]
mod error;
pub mod format;
#[cfg(feature = "std")]
pub mod inventory;
#[cfg(feature = "json")]
pub mod json;
#[cfg(feature = "std")]
mod locate;
#[cfg(feature = "std")]
pub mod log;
#[cfg(feature = "std")]
pub mod metadump;
#[cfg(feature = "std")]
mod mistake;
#[cfg(feature = "std")]
mod name;
#[cfg(feature = "std")]
mod open;
#[cfg(feature = "std")]
pub mod page;
#[cfg(feature = "std")]
mod place;
#[cfg(feature = "std")]
mod probe;
#[cfg(feature = "repair")]
pub mod repair;
#[cfg(all(feature = "std", target_os = "linux"))]
pub mod rescue;
#[cfg(feature = "std")]
mod runs;
#[cfg(feature = "std")]
mod sorter;
#[cfg(feature = "std")]
pub mod volume;
#[cfg(feature = "std")]
mod words;
#[cfg(feature = "std")]
mod workers;
#[cfg(feature = "change")]
pub mod write;

#[cfg(feature = "std")]
pub use {
    check::Check,
    error::{Corruption, Error, Foreign, Hindrance, Refusal, Result},
    mistake::Mistake,
    name::Name,
    place::{Place, Structure},
    volume::{Device, Devices, Volume},
};
