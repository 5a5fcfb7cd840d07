//! The threads that run probes, and the rules for when they do.

pub(crate) mod inbox;
pub(crate) mod job;
pub(crate) mod policy;
pub(crate) mod scheduler;
pub(crate) mod shared;
