//! Checks the files in which XFS keeps metadata: quota records, and the realtime bitmap, summary and btrees.
pub(crate) mod files;
pub(crate) mod quota;
pub(crate) mod realtime;
