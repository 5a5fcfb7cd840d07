//! The inodes that the inode btrees list, and the AGs whose btrees may leave some out.

use crate::format::{Group, Ino};
use crate::volume::{Observer, Span, Volume};
use crate::{Error, Result, Structure};
use rangemap::RangeSet;
use std::cell::RefCell;
use std::collections::BTreeSet;

pub(crate) struct ListedInodes<'v> {
    volume: &'v Volume,
    numbers: RangeSet<u64>,
    unread: Vec<Span>,
    /// The AGs whose AGI or inode btree is damaged.
    pub incomplete: BTreeSet<u32>,
}

/// Notes which AGs have damage, and passes it on.
struct DamagedGroups<'a, O>(RefCell<BTreeSet<u32>>, &'a O);

impl<O: Observer> Observer for DamagedGroups<'_, O> {
    fn failed(&self, error: Error) -> Result<()> {
        if let Some(place) = error.place().filter(|place| place.structure != Structure::Agf)
            && let Some(Group::Ag(ag)) = place.group
        {
            self.0.borrow_mut().insert(ag);
        }
        self.1.failed(error)
    }
}

impl<'v> ListedInodes<'v> {
    /// Reads every inode btree, and tells `observer` of its damage. The root directory is always included.
    pub(crate) fn read(volume: &'v Volume, observer: &impl Observer) -> Result<Self> {
        let damaged = DamagedGroups(RefCell::default(), observer);
        let spans = volume.all_spans(&damaged)?;
        let mut listed = Self {
            volume,
            numbers: RangeSet::new(),
            unread: Vec::new(),
            incomplete: damaged.0.into_inner(),
        };
        spans.into_iter().for_each(|span| listed.add_span(span));
        listed.add(volume.root());
        Ok(listed)
    }

    fn add_span(&mut self, span: Span) {
        let runs: Vec<_> = self.volume.runs_in(&span).map(|(run, _)| run).collect();
        let numbers = runs.iter().map(|run| run.first.0..run.first.0 + u64::from(run.count));
        if !numbers.clone().any(|run| self.numbers.overlaps(&run)) {
            self.numbers.extend(numbers);
            self.unread.push(span);
        }
    }

    pub(crate) fn contains(&self, number: Ino) -> bool {
        self.numbers.contains(&number.0)
    }

    /// Adds an inode that a directory entry names.
    pub(crate) fn add(&mut self, number: Ino) {
        if self.volume.geometry().is_valid_inode(number) && !self.contains(number) {
            self.add_span(Span::of_inode(number));
        }
    }

    /// The inodes that were added since the last call, in the order of the disk.
    #[cfg(feature = "db")]
    pub(crate) fn take_unread(&mut self) -> Option<Vec<Span>> {
        self.unread.sort_unstable_by_key(|span| span.first);
        Some(std::mem::take(&mut self.unread)).filter(|spans| !spans.is_empty())
    }
}
