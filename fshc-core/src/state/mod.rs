//! The state file, which remembers the mountpaths and which of them are disabled.

pub(crate) mod format;
pub(crate) mod registry;
pub(crate) mod store;
pub(crate) mod sync;
