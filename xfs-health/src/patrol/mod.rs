//! Scrubs and media scans on a schedule, for every mounted XFS. This needs the feature `patrol`, and root.
//!
//! ```no_run
//! use xfs_health::patrol::Patrol;
//!
//! let patrol = Patrol::new("/tmp/patrol.json").mount("/data").once(true);
//! let volumes = patrol.run(|event, _volumes| println!("{event}"))?;
//! println!("{}", volumes[0].verdict());
//! # Ok::<(), xfs_health::Error>(())
//! ```
//!
//! A *pass* is one scrub of all metadata, or one scan of all sectors. A scan is done in *slices*, and
//! its position is saved between them, so it goes on across nights and reboots.
//!
//! | Module | Job |
//! |---|---|
//! | `schedule` | Which job runs when: one at a time on each physical disk |
//! | `job`, `snapshot` | One scrub, or one slice of a scan |
//! | `pace` | Leaves the disk to other work |
//! | `status`, `store` | What is known of each volume, and the state file |

mod event;
mod job;
mod mounted;
mod outcome;
mod pace;
mod schedule;
mod settings;
mod snapshot;
mod status;
mod store;

pub use event::Event;
pub use settings::Patrol;
pub use snapshot::remove_snapshots;
pub use status::{Kind, Status, Volume};
