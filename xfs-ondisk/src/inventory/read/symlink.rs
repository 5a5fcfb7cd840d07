//! A symlink's target.

use super::reader::Reader;
use crate::device::Blocks;
use crate::format::inode::{Fork, Inode};
use crate::format::remote::{self, MAX_SYMLINK};
use crate::format::{FsBlock, Ino, Layout};
use crate::inventory::file::Faulty;
use crate::inventory::loss::HarmKind;
use crate::volume::walk::fork::{ForkReader, pieces};
use crate::{Result, Structure};

impl Reader<'_> {
    /// Says whether a target was found. `inode` comes with whether its bytes can be believed.
    pub(super) fn read_target(
        &mut self,
        number: Ino,
        inode: Option<(&Inode<'_>, bool)>,
        loose: &[FsBlock],
        blocks: &mut Blocks,
    ) -> Result<bool> {
        let volume = self.volume;
        if let Some((inode, true)) = inode {
            let extents = &self.file.data.extents;
            let (target, _) = self.correcting.walk(blocks, |blocks, observer| {
                ForkReader {
                    volume,
                    observer,
                    inode: number,
                    structure: Structure::Symlink,
                    extents,
                    blocks,
                }
                .read_symlink(inode)
            })?;
            if let Some(target) = target.filter(|it| !it.is_empty() && !it.contains(&0)) {
                self.file.target = target;
                return Ok(true);
            }
        }
        let mut target = self.salvage_target(inode.map(|(inode, _)| inode), loose, blocks);
        let stated = inode
            .map(|(inode, _)| inode.size() as usize)
            .filter(|size| (1..=MAX_SYMLINK).contains(size));
        target.truncate(stated.unwrap_or(MAX_SYMLINK));
        target.truncate(target.iter().position(|&byte| byte == 0).unwrap_or(target.len()));
        if inode.is_some() {
            self.file.harms.add(HarmKind::InDoubt, "its target is damaged");
        }
        self.file.faulty |= Faulty::DATA;
        self.file.stat.size = target.len() as u64;
        self.file.target = target;
        Ok(!self.file.target.is_empty())
    }

    /// The bytes where the target should be, in the inode or behind the header of each extent.
    fn salvage_target(
        &self,
        inode: Option<&Inode<'_>>,
        loose: &[FsBlock],
        blocks: &mut Blocks,
    ) -> Vec<u8> {
        let geometry = self.volume.geometry();
        let mapped =
            pieces(&self.file.data.extents, geometry, 0..remote::blocks_for(geometry, MAX_SYMLINK));
        let mut ranges: Vec<_> = mapped.chain(self.bytes_of(loose, geometry.block_size)).collect();
        ranges.truncate(3);
        if ranges.is_empty() {
            return inode.map(|inode| inode.fork(Fork::Data).to_vec()).unwrap_or_default();
        }
        let mut target = Vec::new();
        for bytes in ranges.into_iter().map_while(|range| blocks.get(range).ok()) {
            match remote::Header::view(&bytes).ok().filter(|_| geometry.is_v5()) {
                None => target.extend_from_slice(&bytes),
                Some(header)
                    if header.magic == remote::SYMLINK_MAGIC
                        || header.uuid == geometry.metadata_uuid =>
                {
                    target.extend_from_slice(&bytes[size_of::<remote::Header>()..]);
                }
                Some(_) => break,
            }
        }
        target
    }
}
