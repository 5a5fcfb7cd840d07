//! Where a file's blocks are.

use crate::inodes::Stat;
use crate::kernel::{Call, files::open_by_inode, xfs};
use crate::mount::Root;
use crate::owners::FilePart;
use crate::units::SECTOR_BYTES;
use crate::{Device, Errno, SectorRange};
use std::fs::File;
use std::os::fd::AsFd;
use xfs_health_sys::*;

pub(crate) struct Extent {
    pub range: SectorRange,
    pub part: FilePart,
    /// Where it starts in its fork, in bytes.
    pub offset: u64,
}

impl Root {
    /// `None` for all but regular files and directories: opening anything else could have effects.
    /// A file that has been deleted is `None` too.
    pub(crate) fn open_inode(&self, stat: Stat) -> Call<Option<File>> {
        let (Some(generation), libc::S_IFREG | libc::S_IFDIR) = (stat.inode.generation, stat.kind)
        else {
            return Ok(None);
        };
        match open_by_inode(&self.file, stat.inode.number.0, generation) {
            // The kernel says "stale" of a directory that it cannot read, too.
            Err(Errno(libc::ESTALE | libc::ENOENT)) if stat.kind == libc::S_IFREG => Ok(None),
            opened => opened.map(Some),
        }
    }
}

impl Stat {
    /// Visits both forks of this inode's `file`, as far as they can be mapped.
    pub(crate) fn for_each_extent(self, file: &File, mut visit: impl FnMut(Extent)) -> Call<()> {
        let mut outcome = Ok(());
        let data_device = if self.realtime { Device::Realtime } else { Device::Data };
        // Asking for delayed extents too keeps the kernel from writing the file out first.
        for (fork, device, written) in [
            (BMV_IF_DELALLOC, data_device, FilePart::Data),
            (BMV_IF_ATTRFORK, Device::Data, FilePart::Attributes),
        ] {
            let mut next = Some(0);
            while let Some(offset) = next {
                let flags = fork | BMV_IF_PREALLOC | BMV_IF_NO_HOLES;
                let extents = xfs::extents(file.as_fd(), offset, flags).unwrap_or_else(|errno| {
                    outcome = Err(errno);
                    Vec::new()
                });
                for extent in extents.iter().filter(|extent| extent.bmv_block >= 0) {
                    let part = if extent.bmv_oflags & BMV_OF_PREALLOC != 0 {
                        FilePart::Unwritten
                    } else {
                        written
                    };
                    let range = SectorRange::of(
                        device,
                        extent.bmv_block as u64..(extent.bmv_block + extent.bmv_length) as u64,
                    );
                    visit(Extent { range, part, offset: extent.bmv_offset as u64 * SECTOR_BYTES });
                }
                next = extents
                    .last()
                    .filter(|last| last.bmv_oflags & BMV_OF_LAST == 0)
                    .map(|last| last.bmv_offset + last.bmv_length);
            }
        }
        outcome
    }
}
