//! Walks an unmounted file system: groups, btrees, inodes, directories, attributes and paths.
//!
//! Every block is verified as it is read. Damage ends a call that returns a list with
//! [`Error::Corrupt`], while an iterator such as [`File::read_dir`] yields it and goes on. After a crash, what is on the disk is incomplete:
//! [`Volume::log_state`] says so, and [`Volume::open_replayed`] gives a volume that is whole.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
//! use xfs_ondisk::format::inode::Fork;
//! use xfs_ondisk::{Devices, Volume};
//!
//! let volume = Volume::open_replayed(Devices::open("disk.img")?)?;
//! for extent in volume.lookup("/var/log/messages")?.extents(Fork::Data)? {
//!     println!("{} blocks at block {}", extent.blocks, extent.start);
//! }
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```

pub(crate) mod file;
mod groups;
pub(crate) mod log;
pub(crate) mod metadata_files;
pub(crate) mod names;
mod owners;
mod root;
pub(crate) mod walk;

pub use crate::device::{Device, Devices, FileDevice, Section};
pub use crate::inventory::{Harm, HarmKind, Loss};
pub use file::metadata::Metadata;
pub use file::{Attribute, DirEntry, File, Parent};
pub use log::LogState;
pub use metadata_files::MetadataFile;
pub use owners::Ownership;

pub(crate) use walk::observer::{Lenient, Listing, Observer, Strict};
pub(crate) use walk::span::Span;

use crate::device::{Blocks, Readers, Scheduler};
use crate::format::superblock::Superblock;
use crate::format::{Geometry, Group, Ino};
use crate::locate::Locate;
use crate::probe::{choose, signatures, superblock_at};
use crate::{Error, Place, Result, Structure};
use std::sync::{Arc, OnceLock};

/// An XFS on its devices. Cloning it is cheap, and threads can share it.
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
/// use xfs_ondisk::{Devices, Volume};
///
/// let volume = Volume::open_replayed(Devices::open("disk.img")?)?;
/// assert_eq!(volume.geometry().block_size, 4096);
/// assert_eq!(volume.lookup("/home/photos")?.entries()?.len(), 30);
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Volume {
    pub(crate) readers: Readers,
    superblock: Superblock,
    geometry: Geometry,
    primary_error: Option<Arc<Error>>,
    /// Set only if the superblock in use does not name the root.
    found_root: OnceLock<Ino>,
}

impl Volume {
    /// Reads the superblock. If it is damaged, a copy stands in: see
    /// [`primary_error`](Self::primary_error).
    ///
    /// This shows the bytes on the disk. After a crash, and in a snapshot, those lack the latest changes,
    /// which are only in the log. **To read files, use [`open_replayed`](Self::open_replayed).**
    ///
    /// Small reads are cached and read ahead, in at most 32 MiB for each device. So open the volume
    /// again after another program has changed the device.
    pub fn open(devices: Devices) -> Result<Self> {
        Self::read_through(Readers::new(devices).with_caches())
    }

    /// For this crate's own jobs, which plan their reads, or change what they read.
    pub(crate) fn open_uncached(devices: Devices) -> Result<Self> {
        Self::read_through(Readers::new(devices))
    }

    pub(crate) fn read_through(readers: Readers) -> Result<Self> {
        let found = choose::find(&readers.data)?;
        Ok(Self {
            readers,
            superblock: found.superblock,
            geometry: found.geometry,
            primary_error: found.primary_error.map(Arc::new),
            found_root: OnceLock::new(),
        })
    }

    /// Goes by a superblock that is not known to be right.
    #[cfg(any(feature = "db", feature = "repair"))]
    pub(crate) fn assume(devices: Devices, superblock: Superblock, geometry: Geometry) -> Self {
        Self {
            readers: Readers::new(devices),
            superblock,
            geometry,
            primary_error: None,
            found_root: OnceLock::new(),
        }
    }

    /// The same volume, on other devices that have the same superblock.
    pub(crate) fn on_devices(&self, devices: Devices) -> Self {
        Self { readers: Readers::new(devices), ..self.clone() }
    }

    /// The superblock in use.
    pub fn superblock(&self) -> &Superblock {
        &self.superblock
    }

    /// Sizes, features and address arithmetic.
    #[inline]
    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    /// Why a copy stands in for the primary superblock. A copy's counters and quota state are stale.
    pub fn primary_error(&self) -> Option<&Error> {
        self.primary_error.as_deref()
    }

    /// The root directory's number.
    pub fn root(&self) -> Ino {
        let recorded = Ino(self.superblock.root_inode.get());
        // A copy that someone has put in the first one's place still has mkfs's mark.
        let is_a_copy = self.primary_error.is_some() || self.superblock.in_progress != 0;
        if !is_a_copy || self.geometry.is_valid_inode(recorded) {
            return recorded;
        }
        *self.found_root.get_or_init(|| self.find_root().unwrap_or(recorded))
    }

    #[inline]
    pub(crate) fn data(&self) -> &Scheduler {
        &self.readers.data
    }

    /// A new reader of the data device, for one thread.
    pub(crate) fn blocks(&self) -> Blocks {
        Blocks::new(self.data())
    }

    /// What was written over the start of the file system, if it is something known.
    ///
    /// Many tools leave the first bytes alone, since a boot loader may live there. So the superblock
    /// can look whole, while the rest of its sector or the headers behind it are gone.
    pub(crate) fn label_over_start(&self) -> Option<signatures::Identity> {
        let is_damage = |error: Option<&Error>| matches!(error, Some(Error::Corrupt(_)));
        let is_start_damaged = is_damage(self.primary_error())
            || is_damage(self.agf(0).as_ref().err())
            || is_damage(self.agi(0).as_ref().err());
        if !is_start_damaged {
            return None;
        }
        let has_ag_header = superblock_at::first_ag_length(self.data()).is_some();
        signatures::identify(self.data(), has_ag_header)
    }

    pub(crate) fn realtime_device(&self) -> Result<&Scheduler> {
        if self.geometry.realtime.internal_start.is_some() {
            return Ok(self.data());
        }
        self.readers.realtime.as_ref().ok_or(Error::MissingDevice(Structure::RealtimeDevice))
    }

    /// The device that holds a group's blocks.
    pub(crate) fn section_of(&self, group: Group) -> Section {
        match group {
            Group::Realtime(_) if self.geometry.realtime.internal_start.is_none() => {
                Section::Realtime
            }
            _ => Section::Data,
        }
    }

    pub(crate) fn device(&self, section: Section) -> Result<&Scheduler> {
        match section {
            Section::Data => Ok(self.data()),
            Section::Log => {
                self.readers.log.as_ref().ok_or(Error::MissingDevice(Structure::LogDevice))
            }
            Section::Realtime => self.realtime_device(),
        }
    }

    /// How many AGs start before the device ends.
    pub(crate) fn ags_present(&self) -> u32 {
        let present =
            self.data().size().div_ceil(self.geometry.bytes(self.geometry.ag_blocks.into()));
        present.min(self.geometry.ag_count.into()) as u32
    }

    /// Reads from the data device at the offset that `place` has.
    pub(crate) fn read(&self, place: Place, length: u32) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length as usize];
        self.data().read_at(place.offset.unwrap_or(0), &mut bytes).in_place(place)?;
        Ok(bytes)
    }

    /// Where one of the four headers of an AG is.
    pub(crate) fn header_place(&self, structure: Structure, ag: u32) -> Place {
        let order = [Structure::Superblock, Structure::Agf, Structure::Agi, Structure::Agfl];
        let sector = order.iter().take_while(|&&other| other != structure).count() as u64;
        let start = self.geometry.group_offset(Group::Ag(ag), 0);
        Place::in_group(structure, Group::Ag(ag))
            .at(start + sector * u64::from(self.geometry.sector_size))
    }

    /// The sector of an AG header. The four of an AG are read together.
    pub(crate) fn header_sector(&self, place: Place, blocks: &mut Blocks) -> Result<bytes::Bytes> {
        let size = u64::from(self.geometry.sector_size);
        let first = place.group.map_or(0, |group| self.geometry.group_offset(group, 0));
        blocks.load(std::iter::once(first..first + 4 * size));
        let start = place.offset.unwrap_or(first);
        blocks.get(start..start + size).in_place(place)
    }

    #[inline]
    pub(crate) fn inode_place(&self, structure: Structure, inode: Ino) -> Place {
        Place::in_inode(structure, inode).at(self.geometry.inode_offset(inode))
    }
}
