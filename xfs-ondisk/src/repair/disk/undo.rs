//! Takes a repair back, from its undo file.

use super::targets::Targets;
use super::undo_file::{Header, MAGIC, Record, Stage, VERSION};
use crate::device::{FileDevice, Section, read_vec};
use crate::format::Sector;
use crate::format::v5::checksum::crc_append;
use crate::format::v5::checksum::crc_of;
use crate::repair::source::{LONGEST_PIECE, SECTIONS, in_pieces};
use crate::write::WritableFile;
use crate::{Device, Devices, Error, Hindrance, Result, Structure, words};
use std::fmt;
use std::path::Path;
use zerocopy::{FromBytes, TryFromBytes};

/// An undo file that has been read, and found whole.
pub struct Undo {
    file: Box<dyn Device>,
    device_size: u64,
    marked: Vec<u8>,
}

/// What an undo has done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Undone {
    /// How many bytes it has put back: 0 if the disk was as before the repair already.
    pub restored_bytes: u64,
}

/// One record, with what follows it.
struct Saved {
    stage: Stage,
    section: Section,
    offset: u64,
    old: Vec<u8>,
    new_crcs: Vec<u8>,
}

fn unusable(why: impl fmt::Display) -> Error {
    Hindrance::BadUndoFile.error(format_args!("the undo file cannot be used: {why}"))
}

fn read(file: &dyn Device, offset: u64, length: u64) -> Result<Vec<u8>> {
    if length > LONGEST_PIECE || offset + length > file.size() {
        return Err(unusable(
            "it is cut short or damaged. If the repair was cut off while it wrote this file, it has not changed the disk",
        ));
    }
    read_vec(file, offset, length as usize).map_err(unusable)
}

impl Undo {
    /// Opens and verifies an undo file.
    ///
    /// # Errors
    ///
    /// [`Hindrance::BadUndoFile`] unless all of it is as the repair wrote it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(FileDevice::open_shared(path)?)
    }

    /// As [`open`](Self::open), for one that lies anywhere else.
    pub fn new(file: impl Device + 'static) -> Result<Self> {
        let start = read(&file, 0, file.size().min(size_of::<Header>() as u64))?;
        if !MAGIC.starts_with(&start[..start.len().min(MAGIC.len())]) {
            return Err(unusable(
                "it does not start as one does. The undo file is named first, and then the disk",
            ));
        }
        let header = Header::read_from_bytes(&read(&file, 0, size_of::<Header>() as u64)?)
            .map_err(|_| unusable("its header is malformed"))?;
        if header.version != VERSION {
            return Err(unusable(format_args!(
                "it has the format {}, and this version reads only {VERSION}",
                header.version
            )));
        }
        let end = file.size() - size_of::<u32>() as u64;
        let crc = in_pieces(0..end).try_fold(0, |crc, piece| {
            Ok::<_, Error>(crc_append(crc, &read(&file, piece.start, piece.end - piece.start)?))
        })?;
        if read(&file, end, size_of::<u32>() as u64)? != crc.to_le_bytes() {
            return Err(unusable(
                "its checksum is wrong, so it is cut short or damaged. If the repair was cut off while it wrote this file, it has not changed the disk",
            ));
        }
        let marked = read(&file, size_of::<Header>() as u64, header.marked_length.get().into())?;
        Ok(Self { file: Box::new(file), device_size: header.device_size.get(), marked })
    }

    /// As [`apply`](Self::apply), on an image or a device that holds a bare file system.
    pub fn apply_to(&self, path: impl AsRef<Path>) -> Result<Undone> {
        self.apply(&Devices::new(WritableFile::open(path)?))
    }

    /// Brings back every byte that the repair has changed, also if that was cut off. An undo that is cut
    /// off can be run again. The devices must have been opened as [`WritableFile`]s.
    ///
    /// # Errors
    ///
    /// [`Hindrance::ChangedSince`] for another disk, and for one that has been mounted or changed since.
    pub fn apply(&self, devices: &Devices) -> Result<Undone> {
        let mut targets = Targets::of(devices);
        let restored_bytes = self.compare(&targets)?;
        if restored_bytes > 0 {
            // Until the last step the disk is marked again, and the journal could still finish the repair.
            targets.write(Section::Data, 0, &self.marked)?;
            for stage in [Stage::InPlace, Stage::Journal, Stage::FirstSector] {
                targets.flush()?;
                self.each(|saved| {
                    if saved.stage == stage {
                        targets.write(saved.section, saved.offset, &saved.old)
                    } else {
                        Ok(())
                    }
                })?;
            }
            targets.flush()?;
        }
        Ok(Undone { restored_bytes })
    }

    /// Returns how many bytes differ from what they were. Each sector must be as before the repair, or as that wrote it.
    fn compare(&self, targets: &Targets) -> Result<u64> {
        let size = targets.get(Section::Data)?.size();
        if size != self.device_size {
            return Err(Hindrance::ChangedSince.error(format_args!(
                "the undo file is for a device of {} bytes, and this one has {size}",
                self.device_size
            )));
        }
        let mut differing = 0;
        self.each(|Saved { stage, section, offset, old, new_crcs }| {
            let now = targets.read(section, offset, old.len())?;
            for ((index, (now, old)), new_crc) in now.chunks(Sector::LEN).zip(old.chunks(Sector::LEN)).enumerate().zip(new_crcs.chunks(size_of::<u32>())) {
                let is_marked = stage == Stage::FirstSector && self.marked.chunks(Sector::LEN).nth(index) == Some(now);
                if now != old && !is_marked && crc_of(now).to_le_bytes() != new_crc {
                    let start = offset + (index * Sector::LEN) as u64;
                    return Err(Hindrance::ChangedSince.error(format_args!(
                        "{} of the {} is neither as the repair found it nor as it left it. So this is another disk, or it has been mounted or changed since, and an undo would damage it",
                        words::sectors(&(start..start + Sector::BYTES)), Structure::device(section))));
                }
                differing += if now != old && stage != Stage::Watched { Sector::BYTES } else { 0 };
            }
            Ok(())
        })?;
        Ok(differing)
    }

    fn each(&self, mut visit: impl FnMut(Saved) -> Result<()>) -> Result<()> {
        let mut position = (size_of::<Header>() + self.marked.len()) as u64;
        let mut next = |length: u64| {
            position += length;
            read(&*self.file, position - length, length)
        };
        loop {
            let record = Record::try_read_from_bytes(&next(size_of::<Record>() as u64)?).ok();
            let is_valid = |it: &Record| {
                usize::from(it.section) < SECTIONS.len()
                    && u64::from(it.length.get()) <= LONGEST_PIECE
                    && it.length.get().is_multiple_of(Sector::LEN as u32)
            };
            let Record { stage, section, was_zero, length, offset } =
                record.filter(is_valid).ok_or_else(|| unusable("a record in it is malformed"))?;
            if stage == Stage::End {
                return Ok(());
            }
            let length = u64::from(length.get());
            let old = if was_zero { vec![0; length as usize] } else { next(length)? };
            let new_crcs = next(length / Sector::BYTES * size_of::<u32>() as u64)?;
            visit(Saved {
                stage,
                section: SECTIONS[usize::from(section)],
                offset: offset.get(),
                old,
                new_crcs,
            })?;
        }
    }
}

impl fmt::Debug for Undo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Undo").field("device_size", &self.device_size).finish_non_exhaustive()
    }
}

impl fmt::Display for Undone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.restored_bytes {
            0 => f.write_str("nothing to undo: the disk is as it was before the repair"),
            bytes => write!(
                f,
                "undone: {} put back, and the disk is as it was before the repair",
                words::size(bytes)
            ),
        }
    }
}
