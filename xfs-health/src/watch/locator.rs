//! Makes notices of news, with the paths of its files, which are remembered for a moment.
//!
//! Looking up a damaged file makes the kernel send events about it. Without memory, each of those
//! would start the next lookup.

use super::Notice;
use super::failed_reads;
use super::feed::News;
use crate::kernel_log::Entry;
use crate::kernel_log::Trouble;
use crate::monitor::Event;
use crate::mount::Root;
use crate::{Features, Inode, Location, Result, SectorRange};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

const MEMORY: Duration = Duration::from_secs(1);
const MOST_FILES: usize = 4096;
/// Without reverse maps, a sector's owner takes a walk of all inodes, and news must not wait for that.
const TIME_FOR_OWNERS: Duration = Duration::from_secs(10);

pub(super) type BadSectors = BTreeMap<Trouble, Vec<SectorRange>>;

#[derive(Debug, Default)]
pub(super) struct Locator {
    known: BTreeMap<Inode, Location>,
    /// When the last lookup ended.
    updated: Option<Instant>,
}

impl Locator {
    /// Without `root`, files have no known path. `bad` has the sectors that have made logged reads fail.
    pub(super) fn notices(
        &mut self,
        root: Option<&mut Root>,
        news: &News,
        bad: &BadSectors,
    ) -> Vec<Notice> {
        let by_fanotify = news.errors.iter().filter(|error| error.io_errno().is_some());
        let by_events = news.events.iter().filter_map(Event::inode);
        let files: Vec<Inode> =
            by_events.chain(by_fanotify.clone().filter_map(|error| error.inode)).collect();
        let bare = |entry: &Entry| Notice::Logged {
            entry: entry.clone(),
            owners: Vec::new(),
            location: None,
        };
        let mut logged: Vec<Notice> = news.log.entries.iter().map(bare).collect();
        let named = root.map_or(Ok(()), |root| {
            self.prepare(root, &files).and(name_logged(root, &mut logged, bad))
        });

        let locate = |inode: Option<Inode>| inode.map(|inode| self.get(inode));
        let mut notices = logged;
        notices.extend(by_fanotify.filter_map(|error| {
            let count = error.count;
            let inode = error.inode;
            Some(Notice::IoError {
                error: error.io_errno()?,
                count,
                inode,
                location: locate(inode),
            })
        }));
        notices.extend(
            news.events
                .iter()
                .map(|&event| Notice::Event { event, location: locate(event.inode()) }),
        );
        notices.extend(news.may_have_lost.then_some(Notice::FileDataUnknown));
        notices.extend(
            (news.log.left_out > 0).then_some(Notice::RateLimited { count: news.log.left_out }),
        );
        notices.extend(named.err().map(|error| Notice::NotNamed { reason: error.to_string() }));
        notices
    }

    /// Makes sure that `wanted` are known, and fresh.
    fn prepare(&mut self, root: &Root, wanted: &[Inode]) -> Result<()> {
        let is_fresh = self.updated.is_some_and(|updated| updated.elapsed() < MEMORY);
        if wanted.is_empty()
            || is_fresh && wanted.iter().all(|inode| self.known.contains_key(inode))
        {
            return Ok(());
        }
        // A walk meets the same damage each time, so it renews all that is known at once.
        let renewed = is_fresh || !root.geometry.has(Features::PARENT);
        let earlier = self.known.keys().take(if renewed { MOST_FILES } else { 0 });
        let located = root.locate(earlier.chain(wanted).copied());
        self.updated = Some(Instant::now());
        self.known = wanted.iter().map(|&inode| (inode, Location::Unknown)).collect();
        self.known.extend(located?);
        Ok(())
    }

    pub(super) fn get(&self, inode: Inode) -> Location {
        self.known.get(&inode).cloned().unwrap_or(Location::Unknown)
    }
}

/// Fills in whose sectors and inodes the entries of the kernel's log name.
fn name_logged(root: &mut Root, notices: &mut [Notice], bad: &BadSectors) -> Result<()> {
    let sectors_of = |trouble: Trouble| match failed_reads::start_of(trouble) {
        Some(_) => bad.get(&trouble).cloned().unwrap_or_default(),
        None => Vec::from_iter(trouble.sectors()),
    };
    let mut ranges: Vec<SectorRange> = Vec::new();
    let mut inodes = BTreeMap::new();
    for notice in &*notices {
        let Notice::Logged { entry, .. } = notice else { continue };
        // Damaged metadata can send the kernel past the end of the device.
        ranges.extend(
            sectors_of(entry.trouble).into_iter().filter(|&range| root.geometry.holds(range)),
        );
        if let Some(number) = entry.trouble.inode() {
            // The log gives no generation, so this is the file that has the number now.
            let inode = root.look_up_if_allowed(number)?.and_then(|lookup| lookup.inode(number));
            inodes.insert(number, inode.unwrap_or(Inode { number, generation: None }));
        }
    }
    ranges.sort();
    ranges.dedup();
    root.give_up_after(TIME_FOR_OWNERS);
    let located = root.locate(inodes.values().copied())?;
    let all_owners = root.owners(&ranges);
    for notice in notices {
        let Notice::Logged { entry, owners, location } = notice else { continue };
        *location = entry.trouble.inode().map(|number| located[&inodes[&number]].clone());
        let ranges = sectors_of(entry.trouble);
        let inside = all_owners
            .iter()
            .flatten()
            .filter(|owner| ranges.iter().any(|range| range.holds(owner.range)));
        owners.extend(inside.cloned());
        owners.dedup();
    }
    all_owners.map(drop)
}
