//! The walk over a directory's entries, in whichever form it has.

use crate::Result;
use crate::format::dir::Entry;
use crate::format::dir_data::DataBlock;
use crate::format::dir_short::ShortDir;
use crate::format::inode::{Fork, ForkFormat, Inode};
use crate::format::verify::fault::Verified;
use crate::volume::walk::fork::ForkReader;
use crate::volume::{Observer, Volume};

impl Volume {
    /// The directory inside an inode: `None` if it has blocks, or was emptied on its way out.
    pub(crate) fn short_dir<'a>(&self, inode: &Inode<'a>) -> Option<Verified<ShortDir<'a>>> {
        let local = inode.format(Fork::Data) == Some(ForkFormat::Local) && inode.size() > 0;
        local.then(|| {
            ShortDir::parse(&inode.fork(Fork::Data)[..inode.size() as usize], self.geometry())
        })
    }
}

impl<O: Observer> ForkReader<'_, O> {
    /// Whether a directory is one block, with its index inside.
    pub(crate) fn is_single_dir_block(&self) -> bool {
        self.end() == self.geometry().blocks_per_dir_block()
    }

    /// Visits the blocks of entries, each with its number in directory blocks.
    pub(crate) fn walk_dir_data(
        &mut self,
        mut on_block: impl FnMut(u64, &DataBlock<'_>) -> Verified,
    ) -> Result<bool> {
        let geometry = self.geometry();
        let single = self.is_single_dir_block();
        let unit = geometry.blocks_per_dir_block();
        self.visit(self.mapped(0..geometry.dir_leaf_block(), unit), unit, |block| {
            let data = DataBlock::parse(block.bytes, geometry, block.origin, single)?;
            on_block(block.number / unit, &data).map(|()| data.lsn)
        })
    }

    /// Visits every entry but `.` and `..`, and returns what `..` leads to.
    pub(crate) fn walk_entries(
        &mut self,
        inode: &Inode<'_>,
        mut on_entry: impl FnMut(Entry<'_>),
    ) -> Result<Option<crate::format::Ino>> {
        let mut parent = None;
        if let Some(dir) = self.volume.short_dir(inode) {
            self.accept(dir.map(|dir| {
                parent = Some(dir.parent());
                dir.entries().for_each(&mut on_entry);
            }))?;
        }
        self.walk_dir_data(|_, block| {
            for entry in block.entries() {
                match entry.name {
                    b".." => parent = Some(entry.inode),
                    b"." => {}
                    _ => on_entry(entry),
                }
            }
            Ok(())
        })?;
        Ok(parent)
    }
}
