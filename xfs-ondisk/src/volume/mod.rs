//! Walks an unmounted file system: groups, btrees, inodes, directories, attributes and paths.
//!
//! Every block is verified as it is read, and the first damage ends a walk with
//! [`Error::Corrupt`]. The log is not replayed: ask [`Volume::log_state`]
//! whether what is read is complete.
//!
//! ```no_run
//! use xfs_ondisk::format::inode::Fork;
//! use xfs_ondisk::{Devices, Volume};
//!
//! let volume = Volume::open(Devices::open("disk.img")?)?;
//! for extent in volume.lookup("/var/log/messages")?.extents(Fork::Data)? {
//!     println!("{} blocks at block {}", extent.blocks, extent.start);
//! }
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```

mod attributes;
pub(crate) mod btree;
mod device;
mod directory;
mod file;
pub(crate) mod file_device;
pub(crate) mod find_superblock;
pub(crate) mod fork;
mod groups;
pub(crate) mod hash_tree;
mod identify;
#[cfg(target_os = "linux")]
mod in_use;
mod log;
mod metadata_files;
mod observer;
mod owners;
mod paths;
mod read_ahead;
pub(crate) mod salvage;

pub use device::{Device, Devices, Section};
pub use file::{Attribute, DirEntry, File, Parent};
pub use file_device::FileDevice;
pub use log::LogState;
pub use metadata_files::MetadataFile;
pub use owners::Ownership;

pub(crate) use device::read_pieces;
pub(crate) use observer::{Lenient, Observer, Strict};
pub(crate) use read_ahead::ReadAhead;

use crate::format::superblock::Superblock;
use crate::format::{Geometry, Group, Ino};
use crate::place::Locate;
use crate::{Error, Place, Result, Structure};
use std::sync::Arc;

/// An XFS on its devices. Cloning it is cheap, and threads can share it.
#[derive(Clone, Debug)]
pub struct Volume {
    pub(crate) devices: Devices,
    superblock: Superblock,
    geometry: Geometry,
    primary_error: Option<Arc<Error>>,
}

impl Volume {
    /// Reads the superblock. If it is damaged, a copy stands in: see
    /// [`primary_error`](Self::primary_error).
    pub fn open(devices: Devices) -> Result<Self> {
        let found = find_superblock::find(&*devices.data)?;
        Ok(Self {
            devices,
            superblock: found.superblock,
            geometry: found.geometry,
            primary_error: found.primary_error.map(Arc::new),
        })
    }

    /// Goes by a superblock that is not known to be right.
    #[cfg(feature = "db")]
    pub(crate) fn assume(devices: Devices, superblock: Superblock, geometry: Geometry) -> Self {
        Self { devices, superblock, geometry, primary_error: None }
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
        if self.primary_error.is_none() || self.geometry.is_valid_inode(recorded) {
            return recorded;
        }
        // mkfs leaves the number out of most copies, but the root is the first inode that it makes.
        let first = self.inode_chunks(0).ok().and_then(|chunks| chunks.first().copied());
        first.map_or(recorded, |chunk| Ino(chunk.first.get().into()))
    }

    #[inline]
    pub(crate) fn data(&self) -> &dyn Device {
        &*self.devices.data
    }

    pub(crate) fn realtime_device(&self) -> Result<&dyn Device> {
        if self.geometry.realtime.internal_start.is_some() {
            return Ok(self.data());
        }
        self.devices.realtime.as_deref().ok_or(Error::MissingDevice(Structure::RealtimeDevice))
    }

    pub(crate) fn device(&self, section: Section) -> Result<&dyn Device> {
        match section {
            Section::Data => Ok(self.data()),
            Section::Log => {
                self.devices.log.as_deref().ok_or(Error::MissingDevice(Structure::LogDevice))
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

    #[inline]
    pub(crate) fn inode_place(&self, structure: Structure, inode: Ino) -> Place {
        Place::in_inode(structure, inode).at(self.geometry.inode_offset(inode))
    }
}
