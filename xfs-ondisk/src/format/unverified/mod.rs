//! Finds the parts of a block without verifying it.
//!
//! The parsers stop at the first fault. `db`, metadumps and recovery must still read a damaged block, so
//! these functions trust nothing in it, and only promise that each range they return lies inside it.
pub(crate) mod block_form;
pub(crate) mod magic;
pub(crate) mod slots;
pub(crate) mod tree_shape;
pub(crate) mod used;
