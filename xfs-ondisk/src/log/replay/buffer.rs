//! Holds the blocks that replay changes, and keeps earlier damage in them visible.
//!
//! The kernel gives each block that it replays a new checksum, and so hides any damage that the block had
//! before. Here a wrong checksum is noted before the first change. If one wrong byte explains it and the
//! log never overwrites that byte, the new checksum is made wrong in the same way, for the check to find.

use super::notes::ReplayNotes;
use crate::device::failure::NotCaptured;
use crate::device::{Overlay, failure};
use crate::format::v5::checksum;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::{Geometry, Lsn, Sector};
use crate::locate::Locate;
use crate::{Device, Place, Result, Structure, Volume};
use foldhash::HashMap;
use rangemap::RangeSet;
use std::ops::Range;
use std::sync::Arc;

/// No real log changes so many times its own size.
const MOST_GROWTH: u64 = 16;
const SMALLEST_LIMIT: u64 = 256 << 20;
const BYTES_PER_LOAD: u64 = 4 << 20;

/// A v5 structure that has been changed, and so needs a new seal.
struct Changed {
    length: usize,
    /// `None` for a block, whose seal depends on what it has become.
    seal: Option<V5FieldOffsets>,
    lsn: Option<Lsn>,
    earlier_damage: Option<Box<EarlierDamage>>,
}

struct EarlierDamage {
    seal: V5FieldOffsets,
    checksum_error: u32,
    /// The bytes that may be wrong, and have not been overwritten yet.
    suspects: RangeSet<usize>,
    is_located: bool,
}

/// What a change is made to.
pub(super) struct Target {
    pub bytes: Range<u64>,
    pub place: Place,
    pub kind: Sealing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sealing {
    /// It has no checksum, or the log carries that.
    None,
    Block,
    /// It may be only a part of a block, so a wrong checksum means nothing.
    Fragment,
    Record(V5FieldOffsets),
}

impl Target {
    pub(super) fn block(bytes: Range<u64>, kind: Sealing) -> Self {
        Self { place: Place::new(Structure::DataDevice).at(bytes.start), bytes, kind }
    }
}

pub(super) struct ReplayBuffer<'a> {
    pub volume: &'a Volume,
    pub geometry: &'a Geometry,
    pub overlay: Arc<Overlay>,
    /// What has been changed of blocks that may be parts of larger ones.
    pub fragments: RangeSet<u64>,
    changed: HashMap<u64, Changed>,
    guessed: RangeSet<u64>,
    limit: u64,
}

impl<'a> ReplayBuffer<'a> {
    pub(super) fn new(volume: &'a Volume, log_bytes: u64) -> Self {
        Self {
            volume,
            geometry: volume.geometry(),
            overlay: Arc::new(Overlay::new(volume.readers.devices.data.clone())),
            fragments: RangeSet::new(),
            changed: HashMap::default(),
            guessed: RangeSet::new(),
            limit: (MOST_GROWTH * log_bytes).max(SMALLEST_LIMIT),
        }
    }

    pub(super) fn exceeded_limit(&self) -> Option<u64> {
        (self.overlay.held() > self.limit).then_some(self.limit)
    }

    /// Reads `needed` in the order of the disk. What fails is left for [`read`](Self::read) to report.
    pub(super) fn preload(&mut self, needed: &RangeSet<u64>) {
        let pieces = needed.iter().flat_map(|run| {
            let starts = run.clone().step_by(64 << 10);
            starts.map(|start| start..run.end.min(start + (64 << 10)))
        });
        let mut pieces = pieces.peekable();
        let mut blocks = self.volume.blocks();
        while pieces.peek().is_some() && self.exceeded_limit().is_none() {
            let mut room = BYTES_PER_LOAD;
            let mut fits = |piece: &Range<u64>| {
                room.checked_sub(piece.end - piece.start).map(|left| room = left).is_some()
            };
            let batch: Vec<_> = std::iter::from_fn(|| pieces.next_if(&mut fits)).collect();
            blocks.load(batch.iter().cloned());
            for piece in batch {
                _ = blocks
                    .get(piece.clone())
                    .and_then(|got| self.overlay.write_at(piece.start, &got));
            }
        }
    }

    /// The present contents of `target`.
    pub(super) fn read(&mut self, target: &Target) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (target.bytes.end - target.bytes.start) as usize];
        match self.overlay.read_at(target.bytes.start, &mut bytes) {
            Err(error) if failure::cause::<NotCaptured>(&error).is_some() => {
                self.guess(&target.bytes).in_place(target.place)?;
                self.overlay.read_at(target.bytes.start, &mut bytes)
            }
            read => read,
        }
        .in_place(target.place)?;
        Ok(bytes)
    }

    /// A metadump holds what the old metadata leads to, and so lacks the blocks that are new in the log.
    fn guess(&mut self, bytes: &Range<u64>) -> std::io::Result<()> {
        for start in (Sector::round_down(bytes.start)..bytes.end).step_by(Sector::LEN) {
            if self.overlay.read_at(start, &mut [0; Sector::LEN]).is_err() {
                self.overlay.write_at(start, &[0; Sector::LEN])?;
                self.guessed.insert(start..start + Sector::BYTES);
            }
        }
        Ok(())
    }

    pub(super) fn is_guessed(&self, target: &Target) -> bool {
        self.guessed.contains(&target.bytes.start)
    }

    /// Makes `changes` to a target that holds `before`. If it has a seal, that will get `lsn`.
    pub(super) fn change<'c>(
        &mut self,
        target: &Target,
        before: &[u8],
        changes: impl IntoIterator<Item = (usize, &'c [u8])>,
        lsn: Option<Lsn>,
    ) -> Result<()> {
        if target.kind == Sealing::Fragment {
            self.fragments.insert(target.bytes.clone());
        }
        let is_sealed = self.geometry.is_v5() && target.kind != Sealing::None;
        let mut changed = is_sealed.then(|| {
            self.changed.entry(target.bytes.start).or_insert_with(|| Changed {
                length: before.len(),
                seal: if let Sealing::Record(seal) = target.kind { Some(seal) } else { None },
                lsn: None,
                earlier_damage: EarlierDamage::of(before, target.kind, self.geometry),
            })
        });
        if let Some(changed) = &mut changed {
            changed.lsn = lsn.or(changed.lsn);
        }
        let mut damage = changed.and_then(|changed| changed.earlier_damage.as_mut());
        for (at, bytes) in changes.into_iter().filter(|(_, bytes)| !bytes.is_empty()) {
            self.overlay.write_at(target.bytes.start + at as u64, bytes).in_place(target.place)?;
            damage.iter_mut().for_each(|damage| damage.suspects.remove(at..at + bytes.len()));
        }
        Ok(())
    }

    /// Gives all that was changed its LSN and its checksum.
    pub(super) fn seal(&mut self, notes: &mut ReplayNotes) -> Result<()> {
        let mut all: Vec<_> = std::mem::take(&mut self.changed).into_iter().collect();
        all.sort_unstable_by_key(|(start, _)| *start);
        for (start, changed) in all {
            let target = Target::block(start..start + changed.length as u64, Sealing::None);
            let mut bytes = self.read(&target)?;
            let Some(seal) = changed.seal.or_else(|| V5FieldOffsets::of_block(&bytes)) else {
                continue;
            };
            if let Some(lsn) = changed.lsn {
                seal.set_lsn(&mut bytes, lsn);
            }
            let survives =
                |damage: &EarlierDamage| damage.seal == seal && !damage.suspects.is_empty();
            match changed.earlier_damage.filter(|damage| survives(damage)) {
                Some(damage) if damage.is_located => seal.close(&mut bytes, damage.checksum_error),
                unlocated => {
                    notes.doubtful.extend(unlocated.map(|_| start));
                    seal.close(&mut bytes, 0);
                }
            }
            self.overlay.write_at(start, &bytes).in_place(target.place)?;
        }
        notes.guessed = self.guessed.clone();
        Ok(())
    }
}

impl EarlierDamage {
    fn of(bytes: &[u8], kind: Sealing, geometry: &Geometry) -> Option<Box<Self>> {
        let seal = match kind {
            Sealing::Block => {
                V5FieldOffsets::of_block(bytes).filter(|seal| is_ours(seal, bytes, geometry))?
            }
            Sealing::Record(seal) => seal,
            Sealing::None | Sealing::Fragment => return None,
        };
        let checksum_error = Some(seal.error(bytes)).filter(|&error| error != 0)?;
        if bytes.iter().all(|&byte| byte == 0) {
            return None;
        }
        let wrong_byte = checksum::wrong_byte(bytes, seal.crc);
        let mut suspects = RangeSet::new();
        suspects.insert(wrong_byte.map_or(0..bytes.len(), |at| at..at + 1));
        for field in seal.rewritten() {
            suspects.remove(field);
        }
        Some(Box::new(Self { seal, checksum_error, suspects, is_located: wrong_byte.is_some() }))
    }
}

/// A block that is new in the log may hold anything, even the metadata of an earlier file system.
pub(super) fn is_ours(seal: &V5FieldOffsets, bytes: &[u8], geometry: &Geometry) -> bool {
    *seal == V5FieldOffsets::SUPERBLOCK || seal.uuid(bytes) == geometry.metadata_uuid
}
