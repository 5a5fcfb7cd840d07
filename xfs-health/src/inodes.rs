//! Lists inodes, and tells one that was deleted from one that cannot be loaded.

use crate::kernel::{Call, xfs};
use crate::mount::Root;
use crate::{Ag, Errno, Facility, Features, Ino, Inode, InodeParts, Mount, Parts, Result};
use xfs_health_sys::*;

/// Up to 64 inodes in a row.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chunk {
    pub first: u64,
    pub in_use: u64,
}

impl Chunk {
    fn numbers(self) -> impl Iterator<Item = u64> {
        (0..64).filter(move |bit| self.in_use >> bit & 1 == 1).map(move |bit| self.first + bit)
    }
}

/// What the kernel says of an inode number.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Lookup {
    Loaded(Stat),
    /// It is in use, and too damaged to load.
    Unloadable(Errno),
    /// It is free, on its way there, or one of the superblock's own files.
    Absent,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Stat {
    pub inode: Inode,
    /// The `S_IFMT` bits of its mode.
    pub kind: u32,
    pub sick: InodeParts,
    pub has_blocks: bool,
    pub realtime: bool,
}

impl From<&xfs_bulkstat> for Stat {
    fn from(raw: &xfs_bulkstat) -> Self {
        const REALTIME: u64 = 1;
        Self {
            inode: Inode::new(raw.bs_ino, raw.bs_gen),
            kind: u32::from(raw.bs_mode) & libc::S_IFMT,
            sick: InodeParts::from_bits_retain(raw.bs_sick.into()),
            has_blocks: raw.bs_blocks > 0,
            realtime: raw.bs_xflags & REALTIME != 0,
        }
    }
}

impl Mount {
    /// The file that has this inode number now: `None` if there is none.
    #[doc(alias = "XFS_IOC_BULKSTAT")]
    pub fn inode(&self, number: Ino) -> Result<Option<Inode>> {
        Ok(self.root()?.look_up(number)?.inode(number))
    }
}

impl Lookup {
    /// What is sick in it, if anything. An inode that cannot be loaded is.
    pub(crate) fn sickness(self, number: Ino) -> Option<Parts> {
        let parts = if let Self::Loaded(stat) = self { stat.sick } else { InodeParts::CORE };
        self.inode(number).filter(|_| !parts.is_empty()).map(|inode| Parts::Inode { inode, parts })
    }

    pub(crate) fn inode(self, number: Ino) -> Option<Inode> {
        match self {
            Self::Loaded(stat) => Some(stat.inode),
            Self::Unloadable(_) => Some(Inode { number, generation: None }),
            Self::Absent => None,
        }
    }
}

impl Root {
    fn bulk_request(&self, ino: u64, icount: u32) -> xfs_bulk_ireq {
        let flags = if self.geometry.has(Features::METADIR) { XFS_BULK_IREQ_METADIR } else { 0 };
        xfs_bulk_ireq { ino, flags, icount, ..Default::default() }
    }

    /// The next chunks of an AG, from inode `first` on. None at its end.
    fn chunks(&self, ag: Ag, first: u64) -> Call<Vec<Chunk>> {
        let numbers = self.geometry.inodes_of(ag);
        if first >= numbers.end {
            return Ok(Vec::new());
        }
        let request = xfs_bulk_ireq {
            ino: first,
            flags: XFS_BULK_IREQ_AGNO,
            icount: 64,
            agno: ag.0,
            ..Default::default()
        };
        let found = match xfs::inumbers(self.fd(), request) {
            Err(Errno(libc::ENOTTY)) => xfs::old_inumbers(self.fd(), first),
            result => result,
        };
        let chunks = found?
            .into_iter()
            .map(|raw| Chunk { first: raw.xi_startino, in_use: raw.xi_allocmask });
        Ok(chunks.filter(|chunk| chunk.first + 64 > first && chunk.first < numbers.end).collect())
    }

    /// Every chunk of an AG. After an error, it ends.
    pub(crate) fn all_chunks(&self, ag: Ag) -> impl Iterator<Item = Call<Chunk>> {
        let (mut next, mut batch) =
            (Some(self.geometry.inodes_of(ag).start), Vec::new().into_iter());
        std::iter::from_fn(move || {
            if batch.len() == 0 {
                match self.chunks(ag, next.take()?) {
                    Ok(chunks) => {
                        (next, batch) =
                            (chunks.last().map(|last| last.first + 64), chunks.into_iter())
                    }
                    Err(errno) => return Some(Err(errno)),
                }
            }
            batch.next().map(Ok)
        })
    }

    /// Looks up each inode that is in use in a chunk.
    pub(crate) fn look_up_chunk(&self, chunk: Chunk) -> Result<Vec<(Ino, Lookup)>> {
        if chunk.in_use == 0 {
            return Ok(Vec::new());
        }
        // This stops at an inode that it cannot load, so whatever it leaves out is asked for alone.
        let batch =
            xfs::bulkstat(self.fd(), self.bulk_request(chunk.first, chunk.in_use.count_ones()))
                .unwrap_or_default();
        let look_up = |number| match batch.binary_search_by_key(&number, |raw| raw.bs_ino) {
            Ok(at) => Ok((Ino(number), Lookup::Loaded((&batch[at]).into()))),
            Err(_) => self.look_up(Ino(number)).map(|lookup| (Ino(number), lookup)),
        };
        chunk.numbers().map(look_up).collect()
    }

    pub(crate) fn look_up(&self, number: Ino) -> Result<Lookup> {
        let result = match xfs::bulkstat(self.fd(), self.bulk_request(number.0, 1)) {
            Ok(found) => {
                return Ok(found
                    .first()
                    .filter(|raw| raw.bs_ino == number.0)
                    .map_or(Lookup::Absent, |raw| Lookup::Loaded(raw.into())));
            }
            // The error may be about a later inode; the old call looks at this one alone.
            Err(first) => xfs::old_bulkstat_single(self.fd(), number.0)
                .map_err(|second| if second.0 == libc::ENOTTY { first } else { second }),
        };
        match result {
            Ok(raw) => Ok(Lookup::Loaded((&raw).into())),
            Err(Errno(libc::EINVAL | libc::ENOENT)) => Ok(Lookup::Absent),
            Err(errno) => self.unless_fatal(errno).map(|()| Lookup::Unloadable(errno)),
        }
    }

    /// Visits every inode that can be listed. Returns the AGs where damage cut the list short.
    pub(crate) fn for_each_inode(
        &self,
        mut visit: impl FnMut(Ino, Lookup) -> Result<()>,
    ) -> Result<Vec<Ag>> {
        let mut cut_short = Vec::new();
        for ag in self.geometry.ags() {
            for chunk in self.all_chunks(ag) {
                match chunk {
                    Ok(chunk) => self
                        .look_up_chunk(chunk)?
                        .into_iter()
                        .try_for_each(|(number, lookup)| visit(number, lookup))?,
                    Err(errno) => cut_short.push(self.unless_fatal(errno).map(|()| ag)?),
                }
            }
        }
        Ok(cut_short)
    }

    /// Lets an error pass if it means damage in a file system that still runs.
    pub(crate) fn unless_fatal(&self, errno: Errno) -> Result<()> {
        if errno.is_damage() { self.still_running() } else { Err(Facility::Lookup.error(errno)) }
    }
}
