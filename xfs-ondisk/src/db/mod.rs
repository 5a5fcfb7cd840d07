//! xfs_db, as a library: any structure by its fields, summaries of the whole, and the commands.
//!
//! An [`Inspector`] computes, and a [`Session`] prints that as xfs_db does. Both go on past damage.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
//! use xfs_ondisk::Devices;
//! use xfs_ondisk::db::{Inspector, Session};
//!
//! let inspector = Inspector::open(Devices::open("disk.img")?)?;
//! let root = inspector.follow(&inspector.superblock(0)?, "rootino")?;
//! for field in root.fields("core.mtime")? {
//!     println!("{} = {}", field.name, field.text);
//! }
//!
//! let mut session = Session::new(inspector, std::io::stdout());
//! session.run("path /etc/passwd")?;
//! session.run("bmap")?;
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```

mod address;
mod block_use;
mod configuration;
#[cfg(feature = "write")]
pub mod edit;
mod fields;
mod fragmentation;
mod free_space;
mod groups;
mod inspector;
mod kind;
mod listing;
mod log_space;
mod names;
mod navigate;
mod number;
mod object;
mod realtime;
mod shell;
mod tree_height;

pub use address::AddressForm;
pub use block_use::{BlockMap, BlockUse, Use};
pub use fields::{FieldValue, Value};
pub use fragmentation::{Fragmentation, Selection};
pub use free_space::{Bucket, Buckets, Histogram};
pub use groups::{Reservation, UnlinkedInode};
pub use inspector::Inspector;
pub use kind::Kind;
pub use listing::ListedEntry;
pub use log_space::{LogReservation, UntornWrites};
pub use names::Names;
pub use object::Object;
pub use shell::Session;
pub use tree_height::Fanout;

/// An error whose message is all there is to say.
macro_rules! invalid {
    ($($message:tt)*) => { $crate::Error::InvalidRequest(format!($($message)*)) };
}
use invalid;
