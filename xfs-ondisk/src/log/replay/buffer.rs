//! Holds the blocks that replay changes, and gives them their checksums at the end.

use super::earlier_damage::{EarlierDamage, Outcome};
use super::notes::ReplayNotes;
use super::plan::{LARGEST_CLUSTER, Plan};
use super::verify;
use crate::device::failure::NotCaptured;
use crate::device::{Overlay, failure};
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
    /// Where the disk has inodes that the kernel would refuse, unless the log makes them anew first.
    suspect_inodes: RangeSet<u64>,
    verified_quota_blocks: foldhash::HashSet<u64>,
    /// The bytes of [`fragments`](Self::fragments) that the log has written.
    pub written_of_fragments: RangeSet<u64>,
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
            suspect_inodes: RangeSet::new(),
            verified_quota_blocks: Default::default(),
            written_of_fragments: RangeSet::new(),
            limit: (MOST_GROWTH * log_bytes).max(SMALLEST_LIMIT),
        }
    }

    pub(super) fn exceeded_limit(&self) -> Option<u64> {
        (self.overlay.held() > self.limit).then_some(self.limit)
    }

    /// Reads what `plan` needs in the order of the disk. What fails is left for [`read`](Self::read) to report.
    ///
    /// Of an inode cluster, only the inodes that change are kept. The others are verified on the way.
    pub(super) fn preload(&mut self, plan: &Plan) {
        let mut wanted = plan.needed.clone();
        wanted.extend(plan.clusters.iter().cloned());
        let pieces = wanted.iter().flat_map(|run| {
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
                match blocks.get(piece.clone()) {
                    Ok(bytes) => self.take_in(plan, piece, &bytes),
                    Err(_) => self.suspect_inodes.insert(piece),
                }
            }
        }
    }

    fn take_in(&mut self, plan: &Plan, piece: Range<u64>, bytes: &[u8]) {
        let within = |run: &Range<u64>| {
            let start = run.start.max(piece.start);
            (
                start,
                &bytes[(start - piece.start) as usize
                    ..(run.end.min(piece.end) - piece.start) as usize],
            )
        };
        for (start, bytes) in plan.needed.overlapping(&piece).map(within) {
            _ = self.overlay.write_at(start, bytes);
        }
        for (start, bytes) in plan.clusters.overlapping(&piece).map(within) {
            if verify::inodes(bytes, start, self.geometry).is_err() {
                self.suspect_inodes.insert(start..start + bytes.len() as u64);
            }
        }
    }

    /// Verifies a cluster as the kernel does before it changes an inode there. Each is judged once.
    pub(super) fn verify_cluster(&mut self, cluster: &Range<u64>) -> Result<()> {
        if cluster.is_empty()
            || cluster.end - cluster.start > LARGEST_CLUSTER
            || !self.suspect_inodes.overlaps(cluster)
        {
            return Ok(());
        }
        self.suspect_inodes.remove(cluster.clone());
        let place = Place::new(Structure::Inode).at(cluster.start);
        let bytes = self.read(&Target { bytes: cluster.clone(), place, kind: Sealing::None })?;
        if self.guessed.overlaps(cluster) {
            Ok(())
        } else {
            verify::inodes(&bytes, cluster.start, self.geometry)
        }
    }

    /// The same for a block of quota records.
    pub(super) fn verify_quota_block(&mut self, block: Range<u64>) -> Result<()> {
        if !self.verified_quota_blocks.insert(block.start) {
            return Ok(());
        }
        let place = Place::new(Structure::Quota).at(block.start);
        let bytes = self.read(&Target { bytes: block.clone(), place, kind: Sealing::None })?;
        if self.guessed.overlaps(&block) {
            Ok(())
        } else {
            verify::quota_block(&bytes, block.start, self.geometry)
        }
    }

    /// Whether the log has changed it, so that its checksum is not made yet.
    pub(super) fn has_changed(&self, target: &Target) -> bool {
        self.changed.contains_key(&target.bytes.start)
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
        let geometry = self.geometry;
        let start = target.bytes.start;
        let changes: Vec<_> = changes.into_iter().filter(|(_, bytes)| !bytes.is_empty()).collect();
        for &(at, bytes) in &changes {
            self.overlay.write_at(start + at as u64, bytes).in_place(target.place)?;
            if target.kind == Sealing::Fragment {
                self.fragments.insert(target.bytes.clone());
                self.written_of_fragments
                    .insert(start + at as u64..start + (at + bytes.len()) as u64);
            }
        }
        if !geometry.is_v5() || target.kind == Sealing::None {
            return Ok(());
        }
        let fixed = if let Sealing::Record(offsets) = target.kind { Some(offsets) } else { None };
        // Nothing is known of what a metadump lacks, and a fragment has no checksum of its own.
        let is_followed = target.kind != Sealing::Fragment && !self.is_guessed(target);
        let changed = self.changed.entry(start).or_insert_with(|| {
            let offsets = fixed.or_else(|| {
                V5FieldOffsets::of_block(before).filter(|it| is_ours(it, before, geometry))
            });
            let earlier_damage =
                is_followed.then(|| EarlierDamage::of(before, offsets, geometry)).flatten();
            Changed { length: before.len(), seal: fixed, lsn: None, earlier_damage }
        });
        changed.lsn = lsn.or(changed.lsn);
        let Some(damage) =
            changed.earlier_damage.as_mut().filter(|_| changed.length == before.len())
        else {
            return Ok(());
        };
        let mut after = vec![0; before.len()];
        self.overlay.read_at(start, &mut after).in_place(target.place)?;
        let written: Vec<_> = changes.iter().map(|&(at, bytes)| at..at + bytes.len()).collect();
        let offsets = fixed.or_else(|| V5FieldOffsets::of_block(&after));
        let is_exposed = damage.note_change(&written, &after, offsets, geometry);
        if is_exposed && fixed.is_none() {
            verify::ag_header(&after, start, geometry)
        } else {
            Ok(())
        }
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
            let outcome = changed
                .earlier_damage
                .map_or(Outcome::Sound, |it| it.outcome(&bytes, seal, self.geometry));
            notes.close(&mut bytes, start, seal, outcome);
            self.overlay.write_at(start, &bytes).in_place(target.place)?;
        }
        notes.guessed = self.guessed.clone();
        Ok(())
    }
}

/// A block that is new in the log may hold anything, even the metadata of an earlier file system.
pub(super) fn is_ours(seal: &V5FieldOffsets, bytes: &[u8], geometry: &Geometry) -> bool {
    *seal == V5FieldOffsets::SUPERBLOCK || seal.uuid(bytes) == geometry.metadata_uuid
}
