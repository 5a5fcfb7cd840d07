//! What is known of a data device from the disk that it was found on. Reports need it to be true,
//! and advice to be possible.

use super::failure::NOT_RESCUED;

#[derive(Clone)]
pub(crate) struct DiskContext {
    /// Why its [known bad](super::Device::known_bad) bytes cannot be had.
    pub lack: &'static str,
    /// Why the map of bad sectors cannot be this disk's, if so.
    pub wrong_map: Option<String>,
    /// The options that lead a command to it, each after a space.
    pub options: String,
}

impl Default for DiskContext {
    fn default() -> Self {
        Self { lack: NOT_RESCUED, wrong_map: None, options: String::new() }
    }
}
