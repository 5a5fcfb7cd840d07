//! Lists inodes, and tells one that was deleted from one that cannot be loaded.

use crate::kernel::{Call, xfs};
use crate::mount::Root;
use crate::{Ag, Errno, Error, Facility, Features, Ino, Inode, InodeParts, Mount, Parts, Result};
use xfs_health_sys::*;

/// Up to 64 inodes in a row.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chunk {
    pub first: u64,
    pub in_use: u64,
}

impl Chunk {
    /// The inode number after its last.
    pub(crate) fn end(self) -> u64 {
        self.first + 64
    }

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

/// An AG whose list of inodes is damaged or unreadable, so that some of its inodes were not seen.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unlisted {
    pub ag: Ag,
    pub errno: Errno,
}

/// One step of a walk over all inodes. What the walk misses comes the same way as what it finds,
/// so that no caller can overlook it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Listed<T> {
    Found(T),
    Unlisted(Unlisted),
}

impl std::fmt::Display for Unlisted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the inodes of {} that could not be listed: {}", self.ag, self.errno)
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

    /// Every chunk of an AG, from inode `first` on. After anything but a chunk, it ends.
    pub(crate) fn chunks_of(
        &self,
        ag: Ag,
        first: u64,
    ) -> impl Iterator<Item = Result<Listed<Chunk>>> {
        let mut next = Some(first.max(self.geometry.inodes_of(ag).start));
        let mut batch = Vec::new().into_iter();
        std::iter::from_fn(move || {
            if batch.len() == 0 {
                let chunks = match self.chunks(ag, next.take()?) {
                    Ok(chunks) => chunks,
                    Err(errno) => {
                        return Some(
                            self.unless_fatal(errno)
                                .map(|()| Listed::Unlisted(Unlisted { ag, errno })),
                        );
                    }
                };
                next = chunks.last().map(|last| last.end());
                batch = chunks.into_iter();
            }
            batch.next().map(|chunk| Ok(Listed::Found(chunk)))
        })
    }

    /// Every chunk of the file system, from inode `first` on.
    pub(crate) fn chunks_from(&self, first: u64) -> impl Iterator<Item = Result<Listed<Chunk>>> {
        self.geometry.ags().flat_map(move |ag| self.chunks_of(ag, first))
    }

    /// Whether this is the root directory, as far as the kernel tells.
    pub(crate) fn may_be_the_root(&self) -> bool {
        let request = xfs_bulk_ireq {
            ino: XFS_BULK_IREQ_SPECIAL_ROOT,
            flags: XFS_BULK_IREQ_SPECIAL,
            icount: 1,
            ..Default::default()
        };
        match (xfs::bulkstat(self.fd(), request).as_deref(), self.inode_number()) {
            (Ok([root]), Ok(own)) => root.bs_ino == own.0,
            _ => true,
        }
    }

    /// Looks up each inode that is in use in a chunk.
    pub(crate) fn look_up_chunk(&self, chunk: Chunk) -> Result<Vec<(Ino, Lookup)>> {
        if chunk.in_use == 0 {
            return Ok(Vec::new());
        }
        // This stops or fails at an inode that it cannot load. Whatever it leaves out is asked for
        // alone, and any error comes again there.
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
            // This call steps over free inodes, so it has refused the request as a whole.
            Err(Errno(libc::EINVAL)) => return Err(Error::Idmapped(self.path.clone())),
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

    /// [`look_up`](Self::look_up), for those who can do with the bare number.
    pub(crate) fn look_up_if_allowed(&self, number: Ino) -> Result<Option<Lookup>> {
        match self.look_up(number) {
            Err(Error::Idmapped(_) | Error::NeedsPrivilege(_)) => Ok(None),
            lookup => lookup.map(Some),
        }
    }

    /// Lets an error pass if it means damage in a file system that still runs.
    pub(crate) fn unless_fatal(&self, errno: Errno) -> Result<()> {
        if errno.is_damage() { self.still_running() } else { Err(Facility::Lookup.error(errno)) }
    }
}
