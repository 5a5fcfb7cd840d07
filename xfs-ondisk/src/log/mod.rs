//! The log of a crashed file system: what it holds, and what the disk is once it is replayed.
//!
//! XFS writes each change to its log first, and to the change's own place later. After a crash the
//! metadata is right only together with the log, which the kernel *replays* at the next mount.
//! [`Replay`] does the same in memory, and never writes to the disk.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["crashed.img"]);
//! use xfs_ondisk::log::Replay;
//! use xfs_ondisk::{Devices, Volume};
//!
//! let replay = Replay::run(&Volume::open(Devices::open("crashed.img")?)?)?;
//! println!("{} transactions", replay.summary().transactions);
//! for entry in replay.volume().lookup("/")?.entries()? {
//!     println!("{}", entry.name);
//! }
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```
//!
//! [`Log`] gives the parts. The log is a ring of [`Record`]s, each one write with a checksum. They carry
//! [`Transaction`]s, which count only if their end was written. A transaction is a list of [`Item`]s.

mod bounds;
mod fields;
mod intent;
mod item;
mod open;
mod opened;
mod records;
pub(crate) mod replay;
mod summary;
mod transactions;

pub use bounds::Log;
pub use intent::{AttributeChange, Blocks, Intent, IntentKind, MapChange, RefcountChange, Work};
pub use item::{BufferItem, ChunkItem, InodeItem, Item, QuotaItem};
pub use records::Record;
pub(crate) use records::flipped_bit;
pub use replay::Replay;
pub use summary::{Obstacle, Summary, TouchedFile};
pub use transactions::Transaction;

pub(crate) use opened::{Opened, Replaying};
