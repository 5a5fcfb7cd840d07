//! Ioctl numbers, layouts and constants for the health of a mounted XFS, under their C names.
//!
//! There is no logic here; the `xfs-health` crate is the safe way to use them. Every size and
//! offset is asserted at compile time.
//!
//! ```
//! use xfs_health_sys::{XFS_DEV_DATA, xfs_verify_media};
//!
//! let request = xfs_verify_media { me_dev: XFS_DEV_DATA, me_end_daddr: 2048, ..Default::default() };
//! assert_eq!(size_of_val(&request), 40);
//! ```
#![no_std]
#![forbid(unsafe_code)]
#![allow(non_camel_case_types)]

#[macro_use]
mod declare;

mod attributes;
mod bulk;
mod geometry;
mod ioctl;
#[cfg(target_pointer_width = "64")]
mod legacy;
mod maps;
mod media;
mod monitor;
mod parents;
mod scrub;

#[cfg(target_pointer_width = "64")]
pub use legacy::*;
pub use {
    attributes::*, bulk::*, geometry::*, maps::*, media::*, monitor::*, parents::*, scrub::*,
};
