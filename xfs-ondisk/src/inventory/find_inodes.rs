//! Finds every inode that is in use, even where the btrees that list them are destroyed.
//!
//! There are three ways, each dearer than the one before: the inode btrees; the entries of the
//! directories found so far; and reading a whole AG. The last is taken only if a directory is lost
//! too, for otherwise every file has an entry that leads to it.

use crate::format::inode::Inode;
use crate::format::reverse_map::Owner;
use crate::format::{Features, Group, Ino, inode};
use crate::volume::{Device, Lenient, Observer, Span, Volume};
use crate::{Error, Result};
use rangemap::RangeSet;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ops::Range;

pub(crate) struct Finder<'v> {
    volume: &'v Volume,
    /// The inode numbers that have been handed out, or will be in the next round.
    known: RangeSet<u64>,
    next: Vec<Span>,
    /// The AGs whose inode btrees may leave inodes out.
    pub unlisted: BTreeSet<u32>,
    /// Where those btrees and their headers are damaged.
    pub ruins: Vec<u64>,
    has_lost_directory: bool,
    has_scanned: bool,
}

/// Notes which AGs have damage, and where, and passes it on.
struct DamagedGroups<'a, O>(RefCell<BTreeSet<(u32, Option<u64>)>>, &'a O);

impl<O: Observer> Observer for DamagedGroups<'_, O> {
    fn failed(&self, error: Error) -> Result<()> {
        if let Some(place) = error.place().filter(|place| place.structure != crate::Structure::Agf)
            && let Some(Group::Ag(ag)) = place.group
        {
            self.0.borrow_mut().insert((ag, place.offset));
        }
        self.1.failed(error)
    }
}

impl<'v> Finder<'v> {
    /// Finds only what it is [referred](Self::refer) to.
    pub(crate) fn new(volume: &'v Volume) -> Self {
        Self {
            volume,
            known: RangeSet::new(),
            next: Vec::new(),
            unlisted: BTreeSet::new(),
            ruins: Vec::new(),
            has_lost_directory: false,
            has_scanned: false,
        }
    }

    /// Starts with all that the btrees list, and the root.
    pub(crate) fn for_all(volume: &'v Volume) -> Result<Self> {
        Self::listed_by(volume, &Lenient)
    }

    /// The same, and tells `observer` of damage to the btrees.
    pub(crate) fn listed_by(volume: &'v Volume, observer: &impl Observer) -> Result<Self> {
        let damaged = DamagedGroups(RefCell::default(), observer);
        let spans = volume.all_spans(&damaged)?;
        let mut finder = Self::new(volume);
        for (ag, offset) in damaged.0.into_inner() {
            finder.unlisted.insert(ag);
            finder.ruins.extend(offset);
        }
        for span in spans {
            finder.add(span);
        }
        finder.refer(volume.root());
        Ok(finder)
    }

    fn add(&mut self, span: Span) {
        let runs: Vec<_> = self.volume.runs_in(&span).map(|(run, _)| run).collect();
        let numbers = runs.iter().map(|run| run.first.0..run.first.0 + u64::from(run.count));
        if !numbers.clone().any(|run| self.known.overlaps(&run)) {
            self.known.extend(numbers);
            self.next.push(span);
        }
    }

    pub(crate) fn knows(&self, number: Ino) -> bool {
        self.known.contains(&number.0)
    }

    /// An entry leads to this inode.
    pub(crate) fn refer(&mut self, number: Ino) {
        if !self.volume.geometry().is_valid_inode(number) {
            self.has_lost_directory = true;
        } else if !self.knows(number) {
            self.add(Span::of_inode(number));
        }
    }

    /// Entries are lost, or an inode that may have been a directory.
    pub(crate) fn note_lost_directory(&mut self) {
        self.has_lost_directory = true;
    }

    pub(crate) fn has_lost_directory(&self) -> bool {
        self.has_lost_directory
    }

    /// The inodes to read next, in the order of the disk.
    pub(crate) fn next_round(&mut self) -> Result<Option<Vec<Span>>> {
        // A metadump holds no inodes but those that were listed.
        let may_scan = self.has_lost_directory && !self.volume.readers.devices.is_dump;
        if self.next.is_empty() && may_scan && !std::mem::replace(&mut self.has_scanned, true) {
            for ag in self.unlisted.clone() {
                self.scan(ag)?;
            }
        }
        if self.volume.data().is_cancelled() {
            return Err(Error::Cancelled);
        }
        self.next.sort_unstable_by_key(|span| span.first);
        Ok(Some(std::mem::take(&mut self.next)).filter(|spans| !spans.is_empty()))
    }

    fn scan(&mut self, ag: u32) -> Result<()> {
        const WINDOW: u64 = 1 << 20;
        let volume = self.volume;
        let geometry = self.volume.geometry();
        let start = geometry.group_offset(Group::Ag(ag), 0);
        let size = u64::from(geometry.inode_size);
        for blocks in self.blocks_to_scan(ag) {
            let end = volume.data().size().min(start + geometry.bytes(blocks.end));
            for window in (start + geometry.bytes(blocks.start)..end).step_by(WINDOW as usize) {
                volume.data().read_around_damage(
                    window..end.min(window + WINDOW),
                    |range, read| {
                        let skipped = range.start.next_multiple_of(size) - range.start;
                        let bytes = read.unwrap_or_default();
                        let slots = bytes
                            .get(skipped as usize..)
                            .unwrap_or_default()
                            .chunks_exact(size as usize);
                        for (within, slot) in ((range.start + skipped - start) / size..).zip(slots)
                        {
                            self.consider(geometry.join_inode(ag, within as u32), slot);
                        }
                        if volume.data().is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
                    },
                )?;
            }
        }
        Ok(())
    }

    fn consider(&mut self, number: Ino, slot: &[u8]) {
        let geometry = self.volume.geometry();
        let is_in_use = slot.starts_with(&inode::MAGIC.to_be_bytes())
            && Inode::parse(slot, geometry, number)
                .is_ok_and(|it| it.verify_shape(geometry).is_ok());
        if is_in_use && geometry.is_valid_inode(number) {
            self.refer(number);
        }
    }

    /// What the reverse maps give to inodes, or else all that is not known to be free.
    fn blocks_to_scan(&self, ag: u32) -> Vec<Range<u64>> {
        let blocks = |start: u32, count: u32| u64::from(start)..u64::from(start) + u64::from(count);
        if self.volume.geometry().has(Features::REVERSE_MAP)
            && let Ok(maps) = self.volume.reverse_maps(Group::Ag(ag))
        {
            let of_inodes = maps.iter().filter(|map| map.owner == Owner::Inodes.encode());
            return of_inodes.map(|map| blocks(map.start.get(), map.blocks.get())).collect();
        }
        let free = self.volume.free_extents(ag).unwrap_or_default();
        let free: RangeSet<u64> =
            free.iter().map(|it| blocks(it.start.get(), it.blocks.get())).collect();
        free.gaps(&(0..self.volume.geometry().group_blocks(Group::Ag(ag)))).collect()
    }
}
