//! Reads all that can still be read of one inode, and says what cannot.

mod attributes;
mod entries;
mod inode;
mod maps;
mod reader;
mod symlink;

pub(crate) use inode::Slot;
pub(crate) use reader::{Reader, Sources};
