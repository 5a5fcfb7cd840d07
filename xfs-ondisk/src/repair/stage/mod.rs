//! One round of a repair: all of its writes, staged in overlays.
//!
//! | Module | Decides |
//! |---|---|
//! | `base` | What replay and the corrected bits have changed. Each round starts from that |
//! | `draft`, `fields`, `files` | What each file that is written anew will be |
//! | `metadata_files` | The same for the quota and realtime files, and for the metadata directory |
//! | `space` | Which groups are rebuilt, and who has their blocks |
//! | `chunks` | Where a rebuilt AG has its inodes |
//! | `conflicts` | Who gets the blocks that several claim |
//! | `superblock`, `log` | Those two |
//! | `round` | The order of it all |

mod base;
mod chunks;
mod conflicts;
pub(super) mod draft;
mod fields;
mod files;
mod log;
mod metadata_files;
mod round;
mod space;
mod staged;
mod superblock;

pub(super) use base::Base;
pub(super) use round::run;
pub(super) use staged::Staged;
