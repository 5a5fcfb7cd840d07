//! Writes whole structures anew, without reading what they were. A repair decides which.
//!
//! The AGs come first, because a file needs free space that can be trusted.

mod group;
mod inode;
mod owners;
mod realtime;
mod rebuilder;

pub(crate) use inode::{Data, NewEntry, NewInode};
pub(crate) use realtime::RealtimeSpace;
pub(crate) use rebuilder::Rebuilder;
