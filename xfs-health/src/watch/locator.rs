//! Paths for events, remembered for a moment.
//!
//! Looking up a damaged file makes the kernel send events about it. Without memory, each of those
//! would start the next lookup.

use crate::mount::Root;
use crate::{Features, Inode, Location};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

const MEMORY: Duration = Duration::from_secs(1);
const MOST_FILES: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Locator {
    known: BTreeMap<Inode, Location>,
    /// When the last lookup ended.
    updated: Option<Instant>,
}

impl Locator {
    /// Makes sure that `wanted` are known, and fresh.
    pub(super) fn prepare(&mut self, root: &Root, wanted: &[Inode]) {
        let is_fresh = self.updated.is_some_and(|updated| updated.elapsed() < MEMORY);
        if wanted.is_empty()
            || is_fresh && wanted.iter().all(|inode| self.known.contains_key(inode))
        {
            return;
        }
        // A walk meets the same damage each time, so it renews all that is known at once.
        let renewed = is_fresh || !root.geometry.has(Features::PARENT);
        let earlier = self.known.keys().take(if renewed { MOST_FILES } else { 0 });
        self.known = root.locate(earlier.chain(wanted).copied()).unwrap_or_default();
        wanted.iter().for_each(|&inode| _ = self.known.entry(inode).or_insert(Location::Unknown));
        self.updated = Some(Instant::now());
    }

    pub(super) fn get(&self, inode: Inode) -> Location {
        self.known.get(&inode).cloned().unwrap_or(Location::Unknown)
    }
}
