//! How many more extents files have than they need.

use super::{Inspector, Kind};
use crate::Result;
use crate::format::Ino;
use crate::format::inode::{FileType, Fork};
use crate::volume::walk::inode_sweep::Need;

bitflags::bitflags! {
    /// Which forks to count.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Selection: u32 {
        /// Attribute forks.
        const ATTRIBUTES = 1;
        /// Directories.
        const DIRECTORIES = 1 << 1;
        /// Regular files on the data device.
        const FILES = 1 << 2;
        /// Symlinks.
        const SYMLINKS = 1 << 3;
        /// Quota files.
        const QUOTAS = 1 << 4;
        /// The realtime bitmap and summary.
        const REALTIME_METADATA = 1 << 5;
        /// Realtime files.
        const REALTIME_FILES = 1 << 6;
    }
}

/// The extents of one file, or of many.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Fragmentation {
    /// How many there are.
    pub actual: u64,
    /// How many there would be if only holes ended them.
    pub ideal: u64,
}

impl Fragmentation {
    /// The share of the extents that could be done without, from 0 to 1.
    pub fn factor(&self) -> f64 {
        if self.actual == 0 {
            0.0
        } else {
            self.actual.saturating_sub(self.ideal) as f64 / self.actual as f64
        }
    }
}

impl Inspector {
    /// Counts the extents of all files, and shows each file that has a selected fork to `on_file`.
    #[doc(alias = "frag")]
    pub fn fragmentation(
        &self,
        selection: Selection,
        mut on_file: impl FnMut(Ino, Fragmentation),
    ) -> Result<Fragmentation> {
        let mut total = Fragmentation::default();
        let mut extents = Vec::new();
        self.each_inode(
            |_, _| Need::Extents,
            |inode, blocks| {
                let data = match self.kind_in(inode, Fork::Data) {
                    Kind::Directory => Selection::DIRECTORIES,
                    Kind::Symlink => Selection::SYMLINKS,
                    Kind::Quota => Selection::QUOTAS,
                    Kind::Data if inode.file_type() != Some(FileType::Regular) => {
                        Selection::empty()
                    }
                    Kind::Data if inode.is_realtime(Fork::Data) => Selection::REALTIME_FILES,
                    Kind::Data => Selection::FILES,
                    _ => Selection::REALTIME_METADATA,
                };
                let attributes = if inode.core().fork_offset == 0 {
                    Selection::empty()
                } else {
                    Selection::ATTRIBUTES
                };
                let mut own = Fragmentation::default();
                for (fork, _) in [(Fork::Data, data), (Fork::Attributes, attributes)]
                    .into_iter()
                    .filter(|(_, class)| selection.intersects(*class))
                {
                    self.volume.salvage_extents(
                        inode,
                        fork,
                        blocks,
                        self,
                        &mut extents,
                        |_, _| Ok(()),
                    )?;
                    own.actual += extents.len() as u64;
                    own.ideal += extents
                        .chunk_by(|before, after| before.file_end() == after.file_block)
                        .count() as u64;
                }
                if selection.intersects(data | attributes) {
                    on_file(inode.number(), own);
                }
                total = Fragmentation {
                    actual: total.actual + own.actual,
                    ideal: total.ideal + own.ideal,
                };
                Ok(())
            },
        )?;
        Ok(total)
    }
}
