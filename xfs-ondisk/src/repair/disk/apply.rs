//! The order of a repair's writes and flushes.

use super::changes::{Changes, sector_of};
use super::journal::Journal;
use super::targets::Targets;
use super::undo_file::{Stage, UndoFile};
use crate::device::Section;
use crate::format::log::SECTOR;
use crate::format::superblock::Superblock;
use crate::repair::source;
use crate::write::commit::marked;
use crate::{Devices, Result, Volume};

pub(in crate::repair) struct Writes {
    changes: Changes,
    /// `None` if it is on the disk already.
    journal: Option<Journal>,
    /// The first sector while the repair is under way, and afterwards.
    marked: Vec<u8>,
    finished: Vec<u8>,
    /// Where the next mount writes its first record. The undo file watches that sector.
    log_head: (Section, u64),
}

impl Writes {
    /// `result` reads through `changes`.
    pub(in crate::repair) fn new(
        changes: Changes,
        journal: Journal,
        interim: Superblock,
        result: &Volume,
    ) -> Result<Self> {
        let marked = sector_of(&marked(interim), |sector| journal.write_pointer(sector));
        Ok(Self { journal: Some(journal), ..Self::resumed(changes, marked, result)? })
    }

    pub(in crate::repair) fn resumed(
        changes: Changes,
        marked: Vec<u8>,
        result: &Volume,
    ) -> Result<Self> {
        let (section, start) = result.log_position();
        // A blank log of version 4 has no head, and is filled from its start.
        let head = result.log_state().map_or(0, |state| state.head.sector());
        let finished = source::read(result.data(), Section::Data, &(0..marked.len() as u64))?;
        Ok(Self {
            changes,
            journal: None,
            marked,
            finished,
            log_head: (section, start + u64::from(head) * SECTOR as u64),
        })
    }
}

pub(in crate::repair) fn run(
    writes: &Writes,
    devices: &Devices,
    undo_file: UndoFile,
) -> Result<()> {
    let Writes { changes, journal, marked, finished, .. } = writes;
    let mut targets = Targets::of(devices);
    save_for_undo(writes, devices, &targets, undo_file)?;
    if let Some(journal) = journal {
        targets.write(Section::Data, 0, marked)?;
        targets.flush()?;
        journal.each_piece(changes, &mut |section, offset, bytes| {
            targets.write(section, offset, bytes)
        })?;
    } else {
        // The run that wrote the journal may have been killed before it flushed it.
        targets.write(Section::Data, 0, marked)?;
    }
    targets.flush()?;
    changes.each(marked.len() as u64, &mut |section, offset, bytes| {
        targets.write(section, offset, bytes)
    })?;
    targets.flush()?;
    targets.write(Section::Data, 0, finished)?;
    targets.flush()
}

fn save_for_undo(
    writes: &Writes,
    devices: &Devices,
    targets: &Targets,
    mut file: UndoFile,
) -> Result<()> {
    let Writes { changes, journal, marked, finished, log_head: (log, head) } = writes;
    file.begin(targets.get(Section::Data)?.size(), marked)?;
    let mut save = |stage, section, offset, new: &[u8]| {
        file.save(stage, section, offset, &targets.read(section, offset, new.len())?, new)
    };
    if let Some(journal) = journal {
        journal.each_piece(changes, &mut |section, offset, new| {
            save(Stage::Journal, section, offset, new)
        })?;
    }
    changes.each(marked.len() as u64, &mut |section, offset, new| {
        save(Stage::InPlace, section, offset, new)
    })?;
    save(Stage::FirstSector, Section::Data, 0, finished)?;
    let mut at_head = targets.read(*log, *head, SECTOR)?;
    if (changes.new_log.is_some() || changes.written(*log).contains(head))
        && let Some(staged) = changes.devices(devices).slot(*log)
    {
        at_head = source::read(&**staged, *log, &(*head..head + SECTOR as u64))?;
    }
    save(Stage::Watched, *log, *head, &at_head)?;
    file.finish()
}
