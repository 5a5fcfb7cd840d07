//! What the user of an inventory chooses.

use super::progress::Progress;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

/// Each has its own buffers, and more would only wait for the one that merges their records.
const MOST_THREADS: usize = 8;

#[derive(Clone)]
pub(crate) struct Options<'a> {
    pub threads: usize,
    pub temporary_folder: PathBuf,
    /// Whether to keep each file's extents, attributes and target, so that it need not be read again.
    pub keeps_contents: bool,
    pub progress: &'a (dyn Fn(Progress) + Sync),
    pub cancel: Option<&'a AtomicBool>,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self {
            threads: crate::workers::default_threads().min(MOST_THREADS),
            temporary_folder: std::env::temp_dir(),
            keeps_contents: false,
            progress: &|_| {},
            cancel: None,
        }
    }
}
