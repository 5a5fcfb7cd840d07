//! The undo file: the old bytes of every sector that a repair changes, and the CRC of the new ones.
//!
//! ```text
//! | header | the marked first sector | record, old bytes, a CRC for each sector | .. | end record | CRC of all |
//! ```
//!
//! All numbers are little-endian. Old bytes that are all zero are left out.

use crate::device::Section;
use crate::format::Sector;
use crate::format::v5::checksum::crc_append;
use crate::format::v5::checksum::crc_of;
use crate::{Error, Hindrance, Result};
use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, TryFromBytes};

pub(super) const MAGIC: [u8; 16] = *b"xfs-health undo\n";
pub(super) const VERSION: u32 = 1;

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Header {
    pub magic: [u8; 16],
    pub version: U32,
    pub marked_length: U32,
    /// Of the data device.
    pub device_size: U64,
}

/// When a repair writes a record's sectors. An undo takes the stages in the opposite order.
#[derive(Clone, Copy, PartialEq, Eq, TryFromBytes, IntoBytes, Immutable)]
#[repr(u8)]
pub(super) enum Stage {
    End = 0,
    Journal = 1,
    InPlace = 2,
    FirstSector = 3,
    /// It is not restored. Any mount would change it.
    Watched = 4,
}

#[derive(Clone, Copy, TryFromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Record {
    pub stage: Stage,
    pub section: u8,
    pub was_zero: bool,
    pub length: U32,
    pub offset: U64,
}

/// Where an [`UndoFile`] is written, if that is not a local file.
pub trait UndoSink: Write + Send {
    /// Flushes all that was written to stable storage. The disk is changed only after this has succeeded.
    fn sync(&mut self) -> io::Result<()>;
}

/// A new undo file, for [`Plan::apply`](crate::repair::Plan::apply). If that never fills it, it is removed again.
pub struct UndoFile {
    sink: BufWriter<Box<dyn UndoSink>>,
    crc: u32,
    /// Set for as long as there is a file to remove.
    unfinished: Option<PathBuf>,
}

struct LocalFile {
    file: File,
    path: PathBuf,
}

impl Write for LocalFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl UndoSink for LocalFile {
    fn sync(&mut self) -> io::Result<()> {
        self.file.sync_all()?;
        // Its name must last too. Only Unix lets a program ask for that.
        let folder = self.path.parent().filter(|_| cfg!(unix));
        folder.map_or(Ok(()), |folder| File::open(folder)?.sync_all())
    }
}

impl UndoFile {
    /// Makes the file, which only its owner can read, since it holds parts of the disk.
    ///
    /// # Errors
    ///
    /// [`Hindrance::BadUndoFile`], also if `path` exists: it may be the only way back from an earlier repair.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        let given = path.as_ref();
        let failed = |error: io::Error| {
            match error.kind() {
            io::ErrorKind::AlreadyExists => Hindrance::BadUndoFile.error(format_args!("{given:?} exists, and an undo file never overwrites anything. Choose a new name, on another disk than the one to repair")),
            _ => Hindrance::BadUndoFile.error(format_args!("cannot make the undo file {given:?}: {error}")),
        }
        };
        let path = std::path::absolute(given).map_err(failed)?;
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let file = options.write(true).create_new(true).open(&path).map_err(failed)?;
        let mut undo_file = Self::new(LocalFile { file, path: path.clone() });
        undo_file.unfinished = Some(path);
        Ok(undo_file)
    }

    /// Writes it to `sink`.
    pub fn new(sink: impl UndoSink + 'static) -> Self {
        Self { sink: BufWriter::with_capacity(1 << 18, Box::new(sink)), crc: 0, unfinished: None }
    }

    fn add(&mut self, bytes: &[u8]) -> Result<()> {
        self.crc = crc_append(self.crc, bytes);
        self.sink.write_all(bytes).map_err(not_written)
    }

    pub(super) fn begin(&mut self, device_size: u64, marked: &[u8]) -> Result<()> {
        self.add(
            Header {
                magic: MAGIC,
                version: VERSION.into(),
                marked_length: (marked.len() as u32).into(),
                device_size: device_size.into(),
            }
            .as_bytes(),
        )?;
        self.add(marked)
    }

    /// Keeps the sectors in which `old` and `new` differ.
    pub(super) fn save(
        &mut self,
        stage: Stage,
        section: Section,
        offset: u64,
        old: &[u8],
        new: &[u8],
    ) -> Result<()> {
        let is_zero = |sector: &[u8]| sector.iter().all(|&byte| byte == 0);
        let kind_of = |(old, new): (&[u8], &[u8])| match stage {
            Stage::FirstSector | Stage::Watched => Some(false),
            _ => (old != new).then(|| is_zero(old)),
        };
        let kinds: Vec<_> =
            old.chunks(Sector::LEN).zip(new.chunks(Sector::LEN)).map(kind_of).collect();
        let mut start = 0;
        for run in kinds.chunk_by(|one, other| one == other) {
            let bytes = start..start + run.len() * Sector::LEN;
            start = bytes.end;
            let Some(was_zero) = run[0] else { continue };
            self.add(
                Record {
                    stage,
                    section: section as u8,
                    was_zero,
                    length: (bytes.len() as u32).into(),
                    offset: (offset + bytes.start as u64).into(),
                }
                .as_bytes(),
            )?;
            self.add(if was_zero { &[] } else { &old[bytes.clone()] })?;
            new[bytes]
                .chunks(Sector::LEN)
                .try_for_each(|sector| self.add(&crc_of(sector).to_le_bytes()))?;
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.add(&[0; size_of::<Record>()])?;
        self.add(&self.crc.to_le_bytes())?;
        self.sink.flush().and_then(|()| self.sink.get_mut().sync()).map_err(not_written)?;
        self.unfinished = None;
        Ok(())
    }
}

fn not_written(error: io::Error) -> Error {
    Hindrance::BadUndoFile.error(format_args!("cannot write the undo file: {error}"))
}

impl Drop for UndoFile {
    fn drop(&mut self) {
        self.unfinished.iter().for_each(|path| _ = std::fs::remove_file(path));
    }
}

impl fmt::Debug for UndoFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UndoFile").field("path", &self.unfinished).finish_non_exhaustive()
    }
}
