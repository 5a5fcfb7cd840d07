//! Decides when, in which order and how many at a time blocks are read.
//!
//! A hard disk reads neighbouring blocks a hundred times faster than scattered ones, and a network disk
//! needs many requests in flight. So a walk announces its reads early, and the scheduler sorts and joins them.
pub(crate) mod blocks;
pub(crate) mod buffers;
mod cache;
mod mailbox;
pub(crate) mod pace;
pub(crate) mod queue;
pub(crate) mod readers;
pub(crate) mod scheduler;
pub(crate) mod sliding_window;
pub(crate) mod sweep;
