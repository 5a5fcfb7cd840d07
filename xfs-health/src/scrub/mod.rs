//! Has the kernel check, and on request repair, metadata while it is in use.
//!
//! [`Mount::scrub_all`](crate::Mount::scrub_all) covers the whole file system.
//! [`Mount::scrub`](crate::Mount::scrub) runs chosen checks on one object:
//!
//! ```no_run
//! use xfs_health::scrub::AgCheck::{Agf, FreeSpaceByBlock};
//! use xfs_health::{Ag, Mount};
//!
//! let fs = Mount::open("/data")?;
//! for outcome in fs.scrub(Ag(3)).check(Agf).barrier().check(FreeSpaceByBlock).run()? {
//!     println!("{outcome}");
//! }
//! # Ok::<(), xfs_health::Error>(())
//! ```
//!
//! A check that does not fit the object does not compile:
//!
//! ```compile_fail
//! # use xfs_health::{Ag, Mount, scrub::InodeCheck};
//! # let fs = Mount::open("/data").unwrap();
//! fs.scrub(Ag(3)).check(InodeCheck::Directory);
//! ```

mod all;
mod builder;
mod checks;
mod engine;
mod outcome;
mod pass;
mod plan;
mod repair;
mod report;
mod rounds;
mod target;

pub use all::{Progress, ScrubAll};
pub use builder::Scrub;
pub use checks::{AgCheck, Check, FsCheck, InodeCheck, PathCheck, RtGroupCheck};
pub use outcome::{Flags, Outcome, Summary};
pub use report::{Coverage, Finding, Report};
pub use target::{FileSystem, MetadataPath, Object, Target};

pub(crate) use engine::Engine;
