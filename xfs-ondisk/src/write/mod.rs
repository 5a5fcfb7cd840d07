//! Changes an unmounted file system, and keeps it sound. This needs the feature `change`.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
//! use xfs_ondisk::format::attr::Namespace;
//! use xfs_ondisk::write::{Change, IfPresent};
//!
//! let mut change = Change::open("disk.img")?;
//! let (root, file) = (change.volume().root(), change.create_unlinked()?);
//! change.link(root, "notes", file)?;
//! change.set_attribute(file, Namespace::User, "colour", b"green", IfPresent::Either)?;
//! change.commit()?;
//! # Ok::<(), xfs_ondisk::Error>(())
//! ```
//!
//! From the bottom up:
//!
//! | Module | Keeps |
//! |---|---|
//! | `transaction`, `commit` | the changed blocks, in memory and then on the disk |
//! | `btree` | any btree, whether its root is a block or in an inode |
//! | `space`, `reverse_maps`, `inodes` | an AG's free space, owners and inode chunks |
//! | `file`, `block_map`, `quota` | one inode, its extents, and what it is charged |
//! | `hash_tree`, `attributes`, `directory` | what is found by the hash of its name |
//! | `links` | entries, link counts and parent pointers together |
//! | `rebuild` | whole AGs and files, written anew for a repair |

mod attribute_leaf;
mod attributes;
mod block_map;
mod btree;
pub(crate) mod commit;
mod directory;
mod directory_blocks;
mod file;
mod hash_tree;
mod inodes;
mod links;
mod quota;
#[cfg(feature = "repair")]
pub(crate) mod rebuild;
mod reverse_maps;
mod space;
mod transaction;

pub use attributes::IfPresent;
pub(crate) use links::EntryType;

pub use crate::device::{WritableDevice, file::writable::WritableFile};
use crate::format::attr::Namespace;
use crate::format::{Features, Ino};
use crate::{Devices, Error, Refusal, Result, Volume};
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use transaction::Transaction;

/// Changes that wait in memory until they are [committed](Self::commit). Dropping it drops them.
///
/// A call that fails changes nothing, and the earlier ones still stand.
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
/// let mut change = xfs_ondisk::write::Change::open("disk.img")?;
/// let root = change.volume().root();
/// let file = change.create_unlinked()?;
/// change.link(root, "notes", file)?;
/// change.commit()?; // Until here, nothing is written.
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[must_use = "nothing is written until it is committed"]
pub struct Change {
    device: Arc<dyn WritableDevice>,
    transaction: Transaction,
    leaves_damage: bool,
}

impl Change {
    /// Opens an image or a device that has its log inside and is not mounted.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let file = Arc::new(WritableFile::open(path)?);
        Self::new(file.clone(), Devices::new(file))
    }

    /// `devices` must read from `device`, and have any external log.
    ///
    /// # Errors
    ///
    /// [`Error::DirtyLog`], [`Refusal::NeedsRepair`], or damage to the superblock or the log.
    pub fn new(device: Arc<dyn WritableDevice>, devices: Devices) -> Result<Self> {
        // The log of a replay only looks clean.
        if devices.replay.is_some() {
            return Err(Error::DirtyLog("these devices hold its replay only in memory"));
        }
        let transaction = Transaction::new(devices)?;
        let volume = &transaction.volume;
        let geometry = &transaction.geometry;
        if geometry.has(Features::NEEDS_REPAIR) || volume.superblock().in_progress != 0 {
            return Err(Error::Refused(Refusal::NeedsRepair));
        }
        if device.size() < geometry.bytes(geometry.data_blocks) {
            return Err(Error::InvalidRequest("the device is shorter than the file system".into()));
        }
        if !volume.log_state()?.clean {
            return Err(Error::DirtyLog("it would undo a part of the change"));
        }
        Ok(Self { device, transaction, leaves_damage: false })
    }

    /// The file system with the changes so far. Its superblock is still the one on the disk.
    pub fn volume(&self) -> &Volume {
        &self.transaction.volume
    }

    /// Gives a file an extended attribute. Names have up to 255 bytes, and values up to 64 KiB.
    pub fn set_attribute(
        &mut self,
        inode: Ino,
        namespace: Namespace,
        name: impl AsRef<[u8]>,
        value: &[u8],
        if_present: IfPresent,
    ) -> Result<()> {
        let key = attributes::Key::new(namespace, name.as_ref(), value)?;
        self.transaction.attempt(|transaction| {
            transaction.edit(inode, |transaction, file| {
                attributes::set(transaction, file, key, value, if_present)
            })
        })
    }

    /// Gives a file many attributes, each as its namespace, name and value. That is several times as
    /// fast as one by one. Any that it has are replaced.
    pub fn set_attributes<'a>(
        &mut self,
        inode: Ino,
        attributes: impl IntoIterator<Item = (Namespace, &'a [u8], &'a [u8])>,
    ) -> Result<()> {
        let keys = attributes
            .into_iter()
            .map(|(namespace, name, value)| attributes::Key::new(namespace, name, value));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        self.transaction.attempt(|transaction| {
            transaction
                .edit(inode, |transaction, file| attributes::set_many(transaction, file, &keys))
        })
    }

    /// Takes an extended attribute from a file.
    pub fn remove_attribute(
        &mut self,
        inode: Ino,
        namespace: Namespace,
        name: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.remove_attribute_with(inode, namespace, name.as_ref(), &[])
    }

    /// A parent pointer is known by its value too.
    pub(crate) fn remove_attribute_with(
        &mut self,
        inode: Ino,
        namespace: Namespace,
        name: &[u8],
        value: &[u8],
    ) -> Result<()> {
        let key = attributes::Key::new(namespace, name, value)?;
        self.transaction.attempt(|transaction| {
            transaction.edit(inode, |transaction, file| attributes::remove(transaction, file, key))
        })
    }

    /// Makes an empty file of root's that has no name yet. [Link](Self::link) it, or it keeps its
    /// inode until a repair, or a mount after a crash, deletes it.
    pub fn create_unlinked(&mut self) -> Result<Ino> {
        self.transaction.attempt(links::create_unlinked)
    }

    /// Gives a file a name in a directory.
    ///
    /// A directory can have only one. To move it, link it to its new place and unlink it from the old.
    pub fn link(&mut self, directory: Ino, name: impl AsRef<[u8]>, inode: Ino) -> Result<()> {
        self.link_as(directory, name.as_ref(), inode, EntryType::Own)
    }

    /// The entry can claim another type than the file has.
    pub(crate) fn link_as(
        &mut self,
        directory: Ino,
        name: &[u8],
        inode: Ino,
        entry_type: EntryType,
    ) -> Result<()> {
        self.transaction
            .attempt(|transaction| links::link(transaction, directory, name, inode, entry_type))
    }

    /// Takes a name from a directory, and returns the file that had it. With its last name gone, a
    /// file waits for [`delete_unlinked`](Self::delete_unlinked). So does an empty directory.
    /// One with entries keeps them, and the file system is damaged until it is linked again.
    pub fn unlink(&mut self, directory: Ino, name: impl AsRef<[u8]>) -> Result<Ino> {
        self.transaction.attempt(|transaction| links::unlink(transaction, directory, name.as_ref()))
    }

    /// Frees a file that has no name, with its blocks. They must not be shared, or realtime.
    pub fn delete_unlinked(&mut self, inode: Ino) -> Result<()> {
        self.transaction.attempt(|transaction| links::delete_unlinked(transaction, inode))
    }

    /// Repeats a file's only extent, without telling anyone that its blocks are shared. That is
    /// damage, so the file system stays marked as needing repair.
    #[cfg(feature = "write")]
    pub(crate) fn repeat_extent(&mut self, inode: Ino, copies: u64) -> Result<()> {
        self.transaction.attempt(|transaction| {
            transaction.edit(inode, |transaction, file| {
                block_map::repeat_only_extent(transaction, file, copies)
            })
        })?;
        self.leaves_damage = true;
        Ok(())
    }

    /// How many bytes wait to be written.
    pub fn pending_bytes(&self) -> u64 {
        self.transaction.pending_bytes()
    }

    /// Writes and syncs all changes. If that is cut short, the file system is left marked as
    /// needing repair, and no kernel mounts it.
    pub fn commit(self) -> Result<()> {
        commit::write(&self.transaction, &*self.device, self.leaves_damage)
    }
}

impl fmt::Debug for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Change")
            .field("pending_bytes", &self.pending_bytes())
            .finish_non_exhaustive()
    }
}
