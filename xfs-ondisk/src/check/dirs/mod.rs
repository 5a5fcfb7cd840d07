//! Checks directories: their entries and indexes, link counts, and that they form one tree.
pub(crate) mod cycles;
pub(crate) mod directory;
pub(crate) mod index;
pub(crate) mod links;
