//! An image file or block device, opened for reading.

pub(crate) mod access;
#[cfg(target_os = "linux")]
pub(crate) mod in_use;
#[cfg(target_os = "linux")]
pub(crate) mod mount_table;
#[cfg(feature = "change")]
pub(crate) mod writable;

use super::source::SMALLEST_SECTOR;
use super::{Access, Device};
use crate::{Error, Result};
use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::Path;

/// An image file or a block device. It is never opened for writing.
#[derive(Debug)]
pub struct FileDevice {
    pub(crate) file: File,
    size: u64,
    /// The sector size of a block device, whose reads bypass the page cache.
    direct: Option<u32>,
}

impl FileDevice {
    /// Opens `path`, unless the kernel is using it.
    ///
    /// On Linux, a mounted device or the file behind a mounted loop device is [`Error::InUse`],
    /// and a block device cannot be mounted while this is open.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path.as_ref(), Access::Exclusive)
    }

    /// Opens `path` even if it is mounted. What is read may then be stale or inconsistent.
    pub fn open_shared(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path.as_ref(), Access::Shared)
    }

    /// As [`open`](Self::open), but it may be mounted read-only.
    pub fn open_quiet(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path.as_ref(), Access::Quiet)
    }

    pub(crate) fn open_with(path: &Path, access: Access) -> Result<Self> {
        let failed = |source| Error::Open { path: path.into(), source };
        let metadata = path.metadata().map_err(failed)?;
        // Opening a FIFO would wait for a writer.
        if metadata.is_dir() || is_stream(&metadata) {
            return Err(failed(io::Error::new(
                io::ErrorKind::InvalidInput,
                "not an image file or block device",
            )));
        }
        #[cfg(target_os = "linux")]
        let (mut file, direct) = in_use::open(path, &metadata, access)?;
        #[cfg(not(target_os = "linux"))]
        let (mut file, direct) = (
            File::options().read(true).write(access == Access::Write).open(path).map_err(failed)?,
            None,
        );
        let size = file.seek(SeekFrom::End(0)).map_err(failed)?;
        Ok(Self { file, size, direct })
    }

    /// A temporary file that has been filled with `size` bytes.
    pub(crate) fn temporary(file: File, size: u64) -> Self {
        Self { file, size, direct: None }
    }

    #[cfg(feature = "change")]
    pub(crate) fn write_all_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        #[cfg(unix)]
        return match self.direct {
            Some(sector) => self.write_direct(sector as usize, offset, bytes),
            None => std::os::unix::fs::FileExt::write_all_at(&self.file, bytes, offset),
        };
        #[cfg(not(unix))]
        {
            let _held = CURSOR.lock();
            (&self.file).seek(SeekFrom::Start(offset))?;
            io::Write::write_all(&mut &self.file, bytes)
        }
    }

    /// Writes whole sectors from an aligned buffer. What `bytes` leave of the first and the last is read first.
    #[cfg(all(unix, feature = "change"))]
    fn write_direct(&self, sector: usize, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let skipped = (offset % sector as u64) as usize;
        let mut space = Vec::new();
        let aligned = aligned_in(&mut space, skipped + bytes.len(), sector);
        let start = offset - skipped as u64;
        if aligned.len() != bytes.len() {
            read_exact_at(&self.file, aligned, start)?;
        }
        aligned[skipped..][..bytes.len()].copy_from_slice(bytes);
        std::os::unix::fs::FileExt::write_all_at(&self.file, aligned, start)
    }

    /// Direct I/O wants the offset, the length and the buffer's address all aligned. The scheduler's
    /// reads are; any other goes through a buffer that is.
    fn read_direct(&self, sector: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let skipped = (offset % sector as u64) as usize;
        if skipped == 0
            && buffer.len().is_multiple_of(sector)
            && buffer.as_ptr().addr().is_multiple_of(sector)
        {
            return read_exact_at(&self.file, buffer, offset);
        }
        let mut space = Vec::new();
        let aligned = aligned_in(&mut space, skipped + buffer.len(), sector);
        read_exact_at(&self.file, aligned, offset - skipped as u64)?;
        buffer.copy_from_slice(&aligned[skipped..][..buffer.len()]);
        Ok(())
    }
}

/// Whole sectors for at least `length` bytes, at an address that direct I/O accepts.
fn aligned_in(space: &mut Vec<u8>, length: usize, sector: usize) -> &mut [u8] {
    let length = length.next_multiple_of(sector);
    let alignment = sector.max(4096);
    space.resize(length + alignment, 0);
    let start = space.as_ptr().addr().wrapping_neg() % alignment;
    &mut space[start..][..length]
}

impl Device for FileDevice {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if offset.saturating_add(buffer.len() as u64) > self.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        match self.direct {
            Some(sector) => self.read_direct(sector as usize, offset, buffer),
            None => read_exact_at(&self.file, buffer, offset),
        }
    }

    fn sector_size(&self) -> u32 {
        self.direct.unwrap_or(SMALLEST_SECTOR)
    }

    #[cfg(target_os = "linux")]
    fn next_data(&self, offset: u64) -> u64 {
        match rustix::fs::seek(&self.file, rustix::fs::SeekFrom::Data(offset)) {
            Err(rustix::io::Errno::NXIO) => self.size.max(offset),
            found => found.unwrap_or(offset),
        }
    }

    #[cfg(unix)]
    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        use std::os::unix::fs::MetadataExt;
        self.file.metadata().is_ok_and(|own| (own.dev(), own.ino()) == (file.dev(), file.ino()))
    }
}

#[cfg(unix)]
fn is_stream(metadata: &std::fs::Metadata) -> bool {
    use std::os::unix::fs::FileTypeExt;
    metadata.file_type().is_fifo() || metadata.file_type().is_socket()
}

#[cfg(not(unix))]
fn is_stream(_: &std::fs::Metadata) -> bool {
    false
}

#[cfg(unix)]
fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, buffer, offset)
}

/// Without positioned I/O, seeking and reading or writing must be one step for all threads.
#[cfg(not(unix))]
static CURSOR: std::sync::Mutex<()> = std::sync::Mutex::new(());

#[cfg(not(unix))]
fn read_exact_at(mut file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    let _held = CURSOR.lock();
    file.seek(SeekFrom::Start(offset))?;
    io::Read::read_exact(&mut file, buffer)
}
