//! Follows a block that was not sound before replay, to learn whether it is afterwards.
//!
//! The kernel gives each block that it replays a new checksum, and so hides any damage that the block
//! had. But a wrong checksum before replay is often innocent: a block that the log allocates holds
//! whatever was there before, and a crash can tear a write. What matters is whether any byte that may
//! be wrong is ever in use.

use crate::format::unverified::used;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::v5::{any_block, checksum};
use crate::format::{Geometry, Sector};
use rangemap::RangeSet;
use std::ops::Range;

pub(super) struct EarlierDamage {
    /// The bytes that the log has not overwritten yet.
    unwritten: RangeSet<usize>,
    /// The one byte that would explain the wrong checksum, if there is one.
    located: Option<Located>,
    /// Whether a byte that may be wrong has been in use. The kernel writes such states out, and verifies them.
    was_exposed: bool,
    /// What the disk held, if it is a block of ours that has several sectors, and so may be torn.
    on_disk: Option<Box<[u8]>>,
    is_torn: bool,
    /// Whether it has broken a rule of the format after some change, which no torn write explains.
    was_malformed: bool,
}

struct Located {
    byte: usize,
    offsets: V5FieldOffsets,
    checksum_error: u32,
}

/// What a block is, once the whole log has been applied to it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    /// The log has supplied every byte that matters, or has overwritten the one that was wrong.
    Sound,
    /// The crash tore a write of it, and the log has made the change again.
    Torn,
    /// Bytes in use may be wrong, and nothing can show whether they are.
    InDoubt,
    /// A byte in use is known to be wrong. Its checksum should stay wrong in these bits, for the check to find.
    Damaged(u32),
}

impl EarlierDamage {
    /// `offsets` are those of `bytes`, if these look like a structure of this file system.
    pub(super) fn of(
        bytes: &[u8],
        offsets: Option<V5FieldOffsets>,
        geometry: &Geometry,
    ) -> Option<Box<Self>> {
        let checksum_error = offsets.map(|offsets| offsets.error(bytes));
        if checksum_error == Some(0) {
            return None;
        }
        let located = offsets.zip(checksum_error).and_then(|(offsets, checksum_error)| {
            Some(Located {
                byte: checksum::wrong_byte(bytes, offsets.crc)?,
                offsets,
                checksum_error,
            })
        });
        let may_be_torn = offsets.is_some() && bytes.len() > geometry.sector_size as usize;
        Some(Box::new(Self {
            unwritten: RangeSet::from_iter(std::iter::once(0..bytes.len())),
            located,
            was_exposed: false,
            on_disk: may_be_torn.then(|| bytes.into()),
            is_torn: false,
            was_malformed: false,
        }))
    }

    /// Takes note of one item of the log. `written` are its ranges, and `after` is the block with them.
    /// Returns whether a byte that may be wrong is now in use.
    pub(super) fn note_change(
        &mut self,
        written: &[Range<usize>],
        after: &[u8],
        offsets: Option<V5FieldOffsets>,
        geometry: &Geometry,
    ) -> bool {
        // Whoever writes the block gives it a new checksum and LSN.
        let rewritten = offsets.iter().flat_map(V5FieldOffsets::rewritten);
        written.iter().cloned().chain(rewritten).for_each(|range| self.unwritten.remove(range));
        let is_exposed = match self.wrong_byte(offsets) {
            Some(located) => {
                self.unwritten.contains(&located.byte)
                    && self.uses_unwritten(after, offsets, geometry)
            }
            None => self.uses_unwritten(after, offsets, geometry),
        };
        self.was_exposed |= is_exposed;
        self.was_malformed |= is_exposed && self.on_disk.is_some() && is_malformed(after, geometry);
        self.is_torn |= self.located.is_none() && self.shows_tear(written, after, geometry);
        is_exposed
    }

    /// A torn block has some sectors that are newer than its first. So the disk already holds all that
    /// this item writes into a later sector, though not what it writes into another.
    fn shows_tear(&self, written: &[Range<usize>], after: &[u8], geometry: &Geometry) -> bool {
        let Some(on_disk) = &self.on_disk else { return false };
        let size = (geometry.sector_size as usize).max(Sector::LEN);
        let is_written = |sector: &Range<usize>| {
            written.iter().any(|it| it.start < sector.end && sector.start < it.end)
        };
        let sectors =
            (size..after.len()).step_by(size).map(|start| start..after.len().min(start + size));
        // A sector of zeroes is more likely wiped than new.
        let is_new = |sector: Range<usize>| {
            on_disk.get(sector.clone()) == Some(&after[sector.clone()])
                && after[sector].iter().any(|&byte| byte != 0)
        };
        sectors.filter(is_written).any(is_new)
    }

    /// A located byte says nothing once the block has become another kind of structure.
    fn wrong_byte(&self, offsets: Option<V5FieldOffsets>) -> Option<&Located> {
        self.located.as_ref().filter(|located| Some(located.offsets) == offsets)
    }

    fn uses_unwritten(
        &self,
        bytes: &[u8],
        offsets: Option<V5FieldOffsets>,
        geometry: &Geometry,
    ) -> bool {
        any_used(bytes, offsets, geometry, |range| self.unwritten.overlaps(range))
    }

    pub(super) fn outcome(
        &self,
        bytes: &[u8],
        offsets: V5FieldOffsets,
        geometry: &Geometry,
    ) -> Outcome {
        let offsets = Some(offsets);
        let is_in_use = |located: &&Located| {
            self.unwritten.contains(&located.byte)
                && any_used(bytes, offsets, geometry, |range| range.contains(&located.byte))
        };
        match self.wrong_byte(offsets).filter(is_in_use) {
            Some(located) => Outcome::Damaged(located.checksum_error),
            None if !self.was_exposed => Outcome::Sound,
            None if self.is_torn && !self.was_malformed => Outcome::Torn,
            None => Outcome::InDoubt,
        }
    }
}

fn any_used(
    bytes: &[u8],
    offsets: Option<V5FieldOffsets>,
    geometry: &Geometry,
    test: impl Fn(&Range<usize>) -> bool,
) -> bool {
    let mut found = false;
    let mut visit = |range: Range<usize>| found |= !range.is_empty() && test(&range);
    match offsets {
        Some(V5FieldOffsets::INODE) => used::in_inode(bytes, geometry, visit),
        Some(V5FieldOffsets::QUOTA_RECORD) => visit(0..bytes.len()),
        _ => used::in_block(bytes, geometry, visit),
    }
    found
}

/// The kernel verifies a block each time that it writes it during replay.
fn is_malformed(block: &[u8], geometry: &Geometry) -> bool {
    let Some(offsets) = V5FieldOffsets::of_block(block) else { return true };
    let mut sealed = block.to_vec();
    offsets.close(&mut sealed, 0);
    offsets
        .address(block)
        .is_some_and(|sector| any_block::verify(&sealed, geometry, sector).is_err())
}
