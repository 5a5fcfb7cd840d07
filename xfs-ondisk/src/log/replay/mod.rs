//! Replays the log into memory.
//!
//! 1. [`plan`] reads the whole log once, to learn which blocks were freed and which will be needed.
//! 2. Those are read in the order of the disk, into the [`stage`].
//! 3. A second reading applies each transaction: [`buffers`] and [`inodes`].
//! 4. The changed blocks get their checksums, and [`tidy`] does what a mount does next.

mod buffers;
mod clean;
mod inodes;
mod plan;
mod stage;
mod tidy;

use super::{Item, Log, Obstacle, Summary, Transaction};
use crate::device::Readers;
use crate::format::Ino;
use crate::format::quota::QuotaKind;
use crate::workers::one_ahead;
use crate::{Devices, Error, Result, Volume};
use plan::Plan;
use rangemap::RangeSet;
use stage::Stage;
use std::collections::BTreeSet;

/// The features that announce attribute intents, which are known.
const KNOWN_LOG_FEATURES: u32 = 0x1;

/// A file system as the kernel will see it once it has replayed the log.
///
/// The [unfinished intents](Summary::unfinished) are not carried out. [`Check`](crate::Check) allows
/// for each of them, but a reader sees the files that they name as they were at the crash.
#[derive(Debug)]
pub struct Replay {
    before: Volume,
    after: Volume,
    summary: Summary,
    pub(crate) remarks: Remarks,
}

/// What the check needs to know of a replay, besides its summary.
#[derive(Debug, Default)]
pub(crate) struct Remarks {
    /// Why the kernel would refuse it.
    pub errors: Vec<Error>,
    /// Blocks whose checksum was wrong already, and that the log rewrites only in part.
    pub doubtful: BTreeSet<u64>,
    /// Bytes that a metadump lacks, and for which zeroes stood in.
    pub guessed: RangeSet<u64>,
    pub quotas_off: BTreeSet<QuotaKind>,
    pub changed_superblock: bool,
    /// Whether the log makes the file system larger than its superblock on the disk says.
    pub grew: bool,
    /// Whether the log grows the file system, and then changes blocks in the new part.
    pub outgrew: bool,
    /// The v5 inodes that took over another's btree.
    pub swapped: BTreeSet<Ino>,
}

impl Remarks {
    const MOST_ERRORS: usize = 1000;

    /// Keeps one error for each place. A cancellation ends the replay.
    fn note(&mut self, result: Result<()>) -> Result<()> {
        match result {
            Err(Error::Cancelled) => return result,
            Err(error)
                if self.errors.len() < Self::MOST_ERRORS
                    && self.errors.iter().all(|known| known.place() != error.place()) =>
            {
                self.errors.push(error)
            }
            _ => {}
        }
        Ok(())
    }
}

impl Replay {
    /// Replays what can be. If the summary names an [`Obstacle`], that may be a part or nothing, and
    /// the volume is then fit only for saving what is left.
    ///
    /// # Errors
    ///
    /// Those of [`Log::open`].
    pub fn run(volume: &Volume) -> Result<Self> {
        Self::of_log(volume, &Log::open(volume)?)
    }

    pub(crate) fn of_log(volume: &Volume, log: &Log) -> Result<Self> {
        let (mut plan, mut summary, mut remarks) = plan::read(volume, log)?;
        let sb = volume.superblock();
        let unknown = sb.features_log_incompat.get() & !KNOWN_LOG_FEATURES;
        if sb.is_v5() && unknown != 0 && !log.is_clean() {
            summary.obstacle = Some(Obstacle::UnknownFeature(unknown));
        }
        let mut after = volume.clone();
        if !log.is_clean() && summary.obstacle.as_ref().is_none_or(Obstacle::is_damage) {
            let mut stage = Stage::new(volume, summary.bytes);
            stage.preload(&plan.needed);
            one_ahead(&mut log.transactions(), |transactions| {
                for transaction in transactions {
                    let applied =
                        transaction.and_then(|it| apply(&it, &mut plan, &mut stage, &mut remarks));
                    remarks.note(applied)?;
                    if let Some(limit) = stage.exceeded_limit() {
                        summary.obstacle = Some(Obstacle::TooLarge(limit));
                        break;
                    }
                }
                Ok::<_, Error>(())
            })?;
            after = tidy::finish(volume, stage, &plan, &mut summary, &mut remarks)?;
            let mut damage =
                remarks.errors.iter().filter(|it| !matches!(it, Error::NotCaptured(_)));
            let in_the_way =
                damage.next().map(|error| Obstacle::DamagedMetadata(error.to_string()));
            summary.obstacle = summary.obstacle.or(in_the_way);
            let mut devices = clean::with_clean_log(&after, log.head());
            devices.before_replay = Some(Box::new(volume.readers.devices.clone()));
            after = reopen(devices, &after);
        }
        Ok(Self { before: volume.clone(), after, summary, remarks })
    }

    /// The replayed file system. Its log is clean, unless nothing could be replayed.
    pub fn volume(&self) -> &Volume {
        &self.after
    }

    /// Its devices, for whatever takes those. They read through to the disk, and hold the changes in memory.
    pub fn devices(&self) -> Devices {
        self.after.readers.devices.clone()
    }

    /// What the log held.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Finds a path for each of the `most` newest [files](Summary::files): the one that it has after
    /// the replay, or else the one that it had. Without parent pointers this reads all directories.
    pub fn name_files(&mut self, most: usize) {
        for volume in [&self.after, &self.before] {
            let files = self.summary.files.iter_mut().take(most);
            let nameless: Vec<_> = files.filter(|file| file.path.is_none()).collect();
            let mut paths = volume.paths(nameless.iter().map(|file| file.inode), 1);
            for file in nameless {
                file.path = paths.remove(&file.inode).and_then(|mut paths| paths.pop());
            }
        }
    }
}

/// `like`, on other devices that have the same superblock.
fn reopen(devices: Devices, like: &Volume) -> Volume {
    let mut volume = like.clone();
    volume.readers = Readers::new(devices);
    volume
}

/// The kernel's order within a transaction: an inode's cluster must be there before the inode, an
/// inode must not undo its cluster's unlinked list, and a block is freed only after its last change.
fn turn_of(item: &Item<'_>) -> u8 {
    match item {
        Item::Buffer(buffer) if buffer.is_cancellation() => 3,
        Item::Buffer(buffer) if buffer.has_only_unlinked_lists() => 2,
        Item::Buffer(_) | Item::InodeChunk(_) => 0,
        _ => 1,
    }
}

fn apply(
    transaction: &Transaction,
    plan: &mut Plan,
    stage: &mut Stage<'_>,
    remarks: &mut Remarks,
) -> Result<()> {
    let (items, lsn) = (transaction.items()?, transaction.lsn);
    for item in (0..4).flat_map(|turn| items.iter().filter(move |item| turn_of(item) == turn)) {
        let is_off = |kind| remarks.quotas_off.contains(&kind);
        let applied = match item {
            Item::Buffer(buffer) if buffer.is_cancellation() => {
                plan.pass_cancellation(&buffer.block);
                continue;
            }
            Item::Buffer(buffer) if plan.is_freed_later(&buffer.block) => continue,
            Item::Buffer(buffer) if buffer.quota_kind().is_some_and(is_off) => continue,
            Item::Buffer(buffer) if buffer.has_only_unlinked_lists() => {
                inodes::link_unlinked(stage, buffer)
            }
            Item::Buffer(buffer) => buffers::apply(stage, buffer, lsn),
            Item::Inode(inode) if plan.is_freed_later(&inode.cluster) => continue,
            Item::Inode(inode) if plan.is_outdated(inode, lsn) => continue,
            Item::Inode(inode) => inodes::apply(stage, inode, lsn),
            Item::InodeChunk(chunk) => inodes::create(stage, plan, chunk, transaction.place),
            Item::Quota(quota) => buffers::apply_quota(stage, quota, lsn, is_off),
            Item::QuotaOff(_) | Item::Intent(_) | Item::Done(..) | Item::Unknown(_) => continue,
        };
        remarks.note(applied)?;
        if stage.exceeded_limit().is_some() {
            break;
        }
    }
    Ok(())
}
