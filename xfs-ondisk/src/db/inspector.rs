//! A volume that is opened for looking at, whatever state it is in.

use crate::format::superblock::Superblock;
use crate::format::{Code, Features, Geometry, Layout, Sector};
use crate::probe::choose::any_copy;
use crate::volume::Observer;
use crate::{Devices, Error, Result, Volume};
use std::sync::{Mutex, PoisonError};
use zerocopy::FromZeros;

const MOST_WARNINGS: usize = 100;

/// Reads structures and sums them up, and steps over damage where a [`Volume`] would stop.
///
/// What it had to step over is kept for [`take_warnings`](Self::take_warnings): a result that
/// came with warnings may be incomplete.
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
/// use xfs_ondisk::{Devices, db::Inspector};
///
/// let inspector = Inspector::open(Devices::open("disk.img")?)?;
/// assert_eq!(inspector.superblock(0)?.fields("agcount")?[0].text, "2");
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[derive(Debug)]
pub struct Inspector {
    pub(super) volume: Volume,
    warnings: Mutex<Vec<Error>>,
}

fn has_lost_its_magic(volume: &Volume) -> bool {
    matches!(volume.primary_error(), Some(Error::Corrupt(it)) if it.fault.code == Code::BadMagic)
}

impl Inspector {
    /// Opens an XFS, even if no superblock is sound, or it has unknown features. A warning says so.
    pub fn open(devices: Devices) -> Result<Self> {
        match Volume::open_uncached(devices.clone()) {
            // The label may be meant, and the XFS only a remnant.
            Ok(volume) if has_lost_its_magic(&volume) => match volume.label_over_start() {
                Some(label) => Err(Error::NotXfs(label.foreign)),
                None => Ok(volume.into()),
            },
            Ok(volume) => Ok(volume.into()),
            Err(error @ (Error::Corrupt(_) | Error::Read { .. } | Error::Unsupported(_))) => {
                Self::guess(devices, error)
            }
            Err(error) => Err(error),
        }
    }

    /// Also opens what does not look like XFS. Addresses may then be wrong.
    pub fn open_anyway(devices: Devices) -> Result<Self> {
        Volume::open_uncached(devices.clone())
            .map(Self::from)
            .or_else(|error| Self::guess(devices, error))
    }

    fn guess(devices: Devices, cause: Error) -> Result<Self> {
        let mut sector = [0; Sector::LEN];
        let recorded =
            devices.data.read_at(0, &mut sector).ok().and(Superblock::view(&sector).ok().copied());
        let usual = usual_superblock(devices.data.size());
        let copy = std::iter::once_with(|| any_copy(&*devices.data)).flatten();
        let candidates = recorded.into_iter().chain(copy).chain([usual]);
        let Some((superblock, geometry)) =
            candidates.into_iter().find_map(|sb| Some((sb, Geometry::new(&sb).ok()?)))
        else {
            return Err(cause);
        };
        let is_old = |sb: Superblock| {
            matches!(cause, Error::Unsupported(_)) && !sb.features().contains(Features::DIR_V2)
        };
        if !geometry.has(Features::DIR_V2) || recorded.is_some_and(is_old) {
            return Err(cause);
        }
        let inspector = Self::from(Volume::assume(devices, superblock, geometry));
        inspector.warn(cause);
        if superblock == usual {
            inspector.warn(super::invalid!(
                "no superblock is usable; taking it for one AG of 4 KiB blocks"
            ));
        }
        Ok(inspector)
    }

    /// The volume, for the walks that verify.
    pub fn volume(&self) -> &Volume {
        &self.volume
    }

    pub(super) fn geometry(&self) -> &Geometry {
        self.volume.geometry()
    }

    /// The damage met since the last call: up to 100 errors.
    pub fn take_warnings(&self) -> Vec<Error> {
        std::mem::take(&mut self.warnings.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(super) fn warn(&self, error: Error) {
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        if warnings.len() < MOST_WARNINGS {
            warnings.push(error);
        }
    }
}

impl From<Volume> for Inspector {
    fn from(volume: Volume) -> Self {
        let stand_in =
            volume.primary_error().map(|error| super::invalid!("{error}; going by a copy"));
        Self { volume, warnings: Mutex::new(stand_in.into_iter().collect()) }
    }
}

impl Observer for Inspector {
    fn failed(&self, error: Error) -> Result<()> {
        self.warn(error);
        Ok(())
    }
}

/// What mkfs makes by default, as one AG.
fn usual_superblock(device_size: u64) -> Superblock {
    Superblock {
        block_size: 4096.into(),
        block_log: 12,
        sector_size: 512.into(),
        sector_log: 9,
        inode_size: 512.into(),
        inode_log: 9,
        inodes_per_block: 8.into(),
        inodes_per_block_log: 3,
        data_blocks: (device_size >> 12).clamp(64, 1 << 28).into(),
        ag_blocks: (1 << 28).into(),
        ag_block_log: 28,
        ag_count: 1.into(),
        log_blocks: 512.into(),
        rt_extent_size: 1.into(),
        version: 0xb4a5.into(),
        features2: 0x18a.into(),
        features_incompat: ((Features::FILE_TYPE.bits() >> 96) as u32).into(),
        ..Superblock::new_zeroed()
    }
}
