//! Finds the root directory when the superblock in use is a copy that does not name it.

use super::Volume;
use crate::format::inode::{FileType, Inode};
use crate::format::{Features, Group, Ino};
use crate::probe::superblock_at;

/// How far behind the place that mkfs would choose the root is sought, in bytes. A mount option can
/// have changed the stripe unit since.
const REACH: u64 = 16 << 20;

impl Volume {
    pub(crate) fn find_root(&self) -> Option<Ino> {
        let geometry = self.geometry();
        // mkfs writes the number into the copies of the last AG and of the middle one.
        let last = geometry.ag_count - 1;
        let named_by = |ag| {
            let copy =
                superblock_at::read(self.data(), geometry.group_offset(Group::Ag(ag), 0)).ok()?;
            let root = Ino(copy.superblock.root_inode.get());
            (copy.geometry.metadata_uuid == geometry.metadata_uuid && geometry.is_valid_inode(root))
                .then_some(root)
        };
        // The root is the first inode that mkfs makes.
        let first_listed = || Some(Ino(self.inode_chunks(0).ok()?.first()?.first.get().into()));
        [last, last / 2]
            .into_iter()
            .find_map(named_by)
            .or_else(first_listed)
            .or_else(|| self.first_directory())
            .or(Some(self.root_by_mkfs()))
    }

    /// The first directory that starts a chunk, near the start of AG 0.
    fn first_directory(&self) -> Option<Ino> {
        let geometry = self.geometry();
        let step = u64::from(geometry.inode_alignment) << geometry.inodes_per_block_log;
        let end = self.root_by_mkfs().0 + REACH / u64::from(geometry.inode_size);
        let is_root = |&number: &Ino| {
            let is_own_parent = |inode: Inode<'_>| {
                self.find_entry(&inode, b"..", &super::Strict).is_ok_and(|it| it == Some(number))
            };
            self.file(number).is_ok_and(|file| {
                file.file_type() == FileType::Directory && is_own_parent(file.inode())
            })
        };
        let usual = std::iter::once(self.root_by_mkfs());
        usual.chain((step..end).step_by(step as usize).map(Ino)).find(is_root)
    }

    /// Where mkfs puts the root: at the first aligned block behind all else that it makes in AG 0.
    pub(crate) fn root_by_mkfs(&self) -> Ino {
        let geometry = self.geometry();
        let has = |feature| u64::from(geometry.has(feature));
        let btree_roots = 3
            + has(Features::FREE_INODE_BTREE)
            + has(Features::REVERSE_MAP)
            + has(Features::REFLINK);
        let free_list = 4 + 2 * has(Features::REVERSE_MAP);
        let log = self.log_blocks(0).map_or(0, |blocks| blocks.end - blocks.start);
        let first_free = geometry.header_blocks(Group::Ag(0)) + btree_roots + free_list + log;
        let unit = u64::from(self.superblock().stripe_unit.get());
        let follows_stripes = geometry.has(Features::STRIPE_ALIGN)
            && unit > 0
            && unit.is_multiple_of(geometry.cluster_blocks())
            && geometry.has(Features::INODE_ALIGN);
        let alignment = if follows_stripes { unit } else { geometry.inode_alignment.into() };
        Ino(first_free.next_multiple_of(alignment) << geometry.inodes_per_block_log)
    }
}
