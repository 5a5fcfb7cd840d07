//! Who has each block: by the files, and by the groups' own btrees.

pub(crate) mod claim;
pub(super) mod crosscheck;
pub(super) mod groups;
pub(super) mod realtime;
pub(super) mod search;
pub(super) mod wipes;
