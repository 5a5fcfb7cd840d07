//! Which files a damaged disk holds, and what each has lost.
//!
//! [`Check`](crate::Check), a rescue and a repair all ask this layer, so they agree. [`Browse`] reads
//! single files through it.
//!
//! Version 5 of XFS records nearly everything twice. These are the sources, best first:
//!
//! | Source | Gives |
//! |---|---|
//! | A block that passes its verifier | Itself |
//! | A block whose checksum shows one flipped bit | Itself, corrected |
//! | Parent pointers | Names, when a directory is lost or stale |
//! | The reverse maps | Extents, when an inode or a block of its btree is lost |
//! | A damaged directory block | Those of its entries that agree with their inodes |
//! | A search of the blocks that nothing claims | Inodes, and the blocks that name a lost owner |
//! | A directory's `..` | Its parent, but not its name |
//!
//! The steps, each in the module of that name:
//!
//! 1. `start` opens the file system and replays its log. `pending` finishes what the crash left half done.
//! 2. `blocks::groups` reads each AG's btrees, and `rounds` has `read` go through the inodes, in the order of the disk.
//! 3. `blocks::crosscheck` holds all claims on each block against each other. `recover` takes what that
//!    and `blocks::search` find back to the inodes, and `blocks::wipes` follows overwrites into files.
//! 4. `names` gives each file its place in one tree.
//! 5. `list` says what is lost.
//!
//! A check hands over a `proof` of what it has found sound. The entries and reverse maps of those files are
//! then not recorded, and `unrecorded` makes up for that where damage has touched one after all.

pub(crate) mod blocks;
mod browse;
pub(crate) mod chosen;
pub(crate) mod contents;
mod corrections;
pub(crate) mod extent_list;
pub(crate) mod facts;
pub(crate) mod file;
pub(crate) mod found;
pub(crate) mod inode_set;
pub(crate) mod lacking;
pub(crate) mod link;
pub(crate) mod list;
pub(crate) mod loss;
pub(crate) mod names;
pub(crate) mod options;
mod pending;
mod progress;
pub(crate) mod proof;
pub(crate) mod read;
pub(crate) mod record;
mod recover;
pub(crate) mod rounds;
pub(crate) mod selection;
pub(crate) mod slots;
pub(crate) mod start;
pub(crate) mod take;
mod unrecorded;

pub use browse::{Browse, Entry, Listing};
pub use loss::{Harm, HarmKind, Loss, Tally, Totals};
pub use progress::{Progress, Step};
