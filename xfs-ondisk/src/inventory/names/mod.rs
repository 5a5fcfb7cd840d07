//! Makes one tree of what the entries, the parent pointers and each `..` claim, which may be anything.
//!
//! Afterwards no directory has a name twice, each directory has one parent, and the root reaches every file.

pub(crate) mod resolve;
pub(super) mod rivals;
pub(crate) mod tree;
