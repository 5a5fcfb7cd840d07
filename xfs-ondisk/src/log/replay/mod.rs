//! Replays the log into memory.
//!
//! The log says which bytes of which blocks were changed. Writing those again, oldest first, brings
//! each block up to date whether or not the change had reached the disk before the crash.
//!
//! 1. [`plan`] reads the whole log once, to learn which blocks were freed and which will be needed.
//! 2. Those are read in the order of the disk, into the [`staged`].
//! 3. A second reading hands each transaction to [`apply`].
//! 4. The changed blocks get their checksums, and [`finish`] does what a mount does next.

mod apply;
mod blocks;
mod buffer;
pub(crate) mod clean;
mod earlier_damage;
mod finish;
mod inodes;
mod notes;
mod plan;
mod verify;

use super::{Log, Obstacle, Summary};
use crate::workers::one_ahead;
use crate::{Devices, Error, Result, Volume};
use buffer::ReplayBuffer;
use notes::ReplayNotes;
use std::sync::Arc;

/// The features that announce attribute intents, which are known.
const KNOWN_LOG_FEATURES: u32 = 0x1;

/// A file system as the kernel will see it once it has replayed the log.
///
/// The [unfinished intents](Summary::unfinished) are not carried out. [`Check`](crate::Check) allows
/// for each of them, but a reader sees the files that they name as they were at the crash.
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["crashed.img"]);
/// use xfs_ondisk::{Devices, Volume, log::Replay};
///
/// let crashed = Volume::open(Devices::open("crashed.img")?)?;
/// assert!(!crashed.log_state()?.clean);
/// assert!(Replay::run(&crashed)?.volume().log_state()?.clean);
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Replay {
    before: Volume,
    after: Volume,
    summary: Summary,
    pub(crate) notes: Arc<ReplayNotes>,
}

/// What a replay's devices remember of it. Their log looks clean, so it cannot be read from them.
struct Remembered {
    before: Volume,
    summary: Summary,
    notes: Arc<ReplayNotes>,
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
        Self::of_salvaged_log(volume, log, None)
    }

    /// `damage` is why the kernel cannot find the log's head, and whether the true head is certain.
    pub(super) fn of_salvaged_log(
        volume: &Volume,
        log: &Log,
        damage: Option<(Error, bool)>,
    ) -> Result<Self> {
        let (mut plan, mut summary, mut notes) = plan::read(volume, log)?;
        if let Some((error, is_head_certain)) = damage {
            notes.is_complete_despite_damage = is_head_certain && summary.obstacle.is_none();
            summary.obstacle.get_or_insert(Obstacle::DamagedLog(error.to_string()));
            notes.note(Err(error))?;
        }
        let sb = volume.superblock();
        let unknown = sb.features_log_incompat.get() & !KNOWN_LOG_FEATURES;
        if sb.is_v5() && unknown != 0 && !log.is_clean() {
            summary.obstacle = Some(Obstacle::UnknownFeature(unknown));
        }
        // What is sound in a damaged log is still worth having. A log that we do not understand is
        // left alone, since a wrong replay would look like damage.
        let is_understood = summary.obstacle.as_ref().is_none_or(Obstacle::is_damage);
        if log.is_clean() || !is_understood {
            return Ok(Self {
                before: volume.clone(),
                after: volume.clone(),
                summary,
                notes: notes.into(),
            });
        }

        let mut staged = ReplayBuffer::new(volume, summary.bytes);
        staged.preload(&plan);
        one_ahead(&mut log.transactions(), log.is_long(), |transactions| {
            for transaction in transactions {
                let applied = transaction
                    .and_then(|it| apply::transaction(&it, &mut plan, &mut staged, &mut notes));
                notes.note(applied)?;
                if let Some(limit) = staged.exceeded_limit() {
                    summary.obstacle = Some(Obstacle::TooLarge(limit));
                    break;
                }
            }
            Ok::<_, Error>(())
        })?;
        let finished = finish::finish(volume, staged, &plan, &mut summary, &mut notes)?;
        if summary.obstacle.is_none() {
            summary.obstacle = notes.damage().map(|it| Obstacle::DamagedMetadata(it.to_string()));
        }

        // With a clean log, no reader replays the result a second time.
        // It is of a later pass, so that no block seems newer than the log.
        let mut devices = clean::with_clean_log(
            &finished,
            finished.readers.devices.clone(),
            log.head().cycle().saturating_add(1),
        );
        let notes = Arc::new(notes);
        let remembered =
            Remembered { before: volume.clone(), summary: summary.clone(), notes: notes.clone() };
        devices.replay = Some(Arc::new(remembered));
        let mut after = finished.on_devices(devices);
        if volume.data().has_cache() {
            after.readers = after.readers.with_caches();
        }
        Ok(Self { before: volume.clone(), after, summary, notes })
    }

    /// The replay that has made the devices of `after`, if one has.
    pub(super) fn behind(after: &Volume) -> Option<Self> {
        let devices = &after.readers.devices;
        let Remembered { before, summary, notes } = devices.replay.as_ref()?.downcast_ref()?;
        let before = before.on_devices(before.readers.devices.clone().at_rate_of(devices));
        Some(Self { before, after: after.clone(), summary: summary.clone(), notes: notes.clone() })
    }

    /// The volume as it is on the disk.
    pub(super) fn before(&self) -> &Volume {
        &self.before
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
