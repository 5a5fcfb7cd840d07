//! Metadumps: files that hold a file system's metadata and none of its data.
//!
//! [`Devices::open`](crate::Devices::open) reads both formats in place, so a dump can be checked
//! without being restored. [`Dump`] writes them.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
//! use xfs_ondisk::metadump::Dump;
//! use xfs_ondisk::{Check, Devices, Volume};
//!
//! let volume = Volume::open(Devices::open("disk.img")?)?;
//! Dump::new(&volume).save("disk.md")?;
//! println!("{}", Check::new(Devices::open("disk.md")?).run()?);
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```

mod collect;
mod encode;
mod file;
mod log;
pub(crate) mod obfuscate_names;
mod options;
pub(crate) mod read;
mod redact;
mod stale_text;

pub use options::{DirtyLog, Dump, Progress, Summary, Version};
