//! Checks each allocation group's headers and btrees, and who owns each of its blocks.
pub(crate) mod counters;
pub(crate) mod group;
pub(crate) mod reverse_maps;
pub(crate) mod rmap_leaves;
pub(crate) mod space;
pub(crate) mod superblocks;
