//! Finds the file systems on a disk as people have it: partitioned, under LVM, virtual or compressed.
//!
//! Nothing is written, and no root or loop device is needed. qcow2 needs the feature `qcow2`, and
//! compressed files the feature `unpack`.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["server.img"]);
//! use xfs_ondisk::Check;
//! use xfs_ondisk::disk::{Disk, Holds};
//!
//! let disk = Disk::open("server.img")?;
//! for part in disk.parts().iter().filter(|part| part.holds == Holds::Xfs) {
//!     println!("{part}: {:?}", Check::new(part.devices()?).run()?.verdict);
//! }
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```

mod bad_map;
mod explore;
mod failed_reads;
mod found;
mod gpt;
mod labels;
mod lvm;
mod mbr;
mod open;
mod part;
#[cfg(feature = "qcow2")]
mod qcow2;
mod table;
mod unpack;

pub use crate::check::whole_disk::{DiskReport, VolumeReport};
pub use bad_map::BadMap;
pub use found::Disk;
pub use open::Options;
pub use part::{Content, Holds, Part};
