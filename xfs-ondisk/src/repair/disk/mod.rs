//! Writes a staged repair so that a power cut at any moment is safe, and takes it back.
//!
//! ```text
//! undo file -> mark the first sector -> journal -> all blocks in place -> clear the mark
//!          sync                    flush      flush                  flush             flush
//! ```
//!
//! | A cut during | Leaves | A second repair |
//! |---|---|---|
//! | The undo file | The disk unchanged | Starts again |
//! | The mark or the journal | All that the plan drew on, and no mount | Finds no whole journal, and plans again |
//! | The blocks in place | A mix of old and new, and no mount | Writes them all again, from the journal |
//!
//! The undo file takes each of those states back as well. It cannot stand in for the journal, because
//! at boot it lies in memory.

pub(super) mod apply;
pub(super) mod changes;
pub(super) mod journal;
mod targets;
pub(super) mod undo;
pub(super) mod undo_file;
