//! Tells whether a mounted XFS is healthy, and exactly what is hurt.
//!
//! Everything starts from a [`Mount`]:
//!
//! | Question | Call |
//! |---|---|
//! | What does the kernel know already? | [`Mount::status`] |
//! | Is all metadata sound? | [`Mount::scrub_all`]; [`Mount::scrub`] for one object |
//! | Can every sector be read? | [`Mount::verify_media`] |
//! | Whose are these sectors, and where is this inode? | [`Mount::owners`], [`Mount::locate`] |
//! | Tell me when something breaks. | [`Mount::watch`]; [`Mount::monitor`] for the bare events |
//! | Scrub and scan everything on a schedule. | `patrol::Patrol`, with the feature `patrol` |
//! | Give me Prometheus metrics. | [`metrics::Metrics`] |
//! | What works on this kernel? | [`Mount::support`] |
//!
//! Any user can ask what the kernel knows:
//!
//! ```
//! use xfs_health::{Error, Mount};
//!
//! match Mount::containing(".") {
//!     Ok(fs) => println!("{}", fs.status()?),
//!     Err(Error::NotXfs(path)) => println!("{path:?} is on another kind of file system"),
//!     Err(other) => return Err(other),
//! }
//! # Ok::<(), Error>(())
//! ```
//!
//! All but `status` and `support` need `CAP_SYS_ADMIN`:
//!
//! ```no_run
//! use xfs_health::{Device, Mount};
//!
//! let fs = Mount::open("/data")?;
//! println!("{}", fs.scrub_all().run()?);
//! let media = fs.verify_media(Device::Data).run()?;
//! for owner in &media.hurt {
//!     println!("restore {owner}");
//! }
//! # Ok::<(), xfs_health::Error>(())
//! ```
#![cfg(target_os = "linux")]
#![deny(unsafe_code)]

#[macro_use]
mod flag_set;

mod block_device;
mod coverage;
mod error;
mod extents;
#[cfg(feature = "fshc")]
pub mod fshc;
mod geometry;
mod inodes;
#[allow(unsafe_code)]
mod kernel;
pub mod kernel_log;
mod marks;
pub mod media;
pub mod metrics;
mod mistake;
pub mod monitor;
mod mount;
mod mount_table;
pub mod owners;
#[cfg(feature = "serde")]
mod path_text;
mod paths;
#[cfg(feature = "patrol")]
pub mod patrol;
mod project;
mod release;
pub mod scrub;
pub mod status;
mod support;
mod units;
mod verdict;
pub mod watch;

pub use error::{Errno, Error, Facility, Result};
pub use geometry::{Features, Geometry};
pub use marks::{AgParts, FsParts, InodeParts, Parts, RtGroupParts};
pub use mistake::Mistake;
pub use mount::Mount;
pub use paths::Location;
pub use project::set_project_id;
pub use support::{Availability, Support};
pub use units::{Ag, Device, Ino, Inode, RtGroup, Sector, SectorRange, Uuid};
pub use verdict::Verdict;
