//! Reads the inodes, with their directories and attributes, into a catalog.
//!
//! Small files lie between the chunks of inodes. A hard disk passes over them anyway, so they are
//! copied on the way, and not in a second pass that would take as long again.

use super::catalog::{Catalog, Entry, Node};
use super::selection::{Selection, Trail};
use super::writer::Writer;
use super::{Progress, Step};
use crate::device::{Blocks, Device, SlidingWindow, Sweep};
use crate::format::Ino;
use crate::format::inode::FileType;
use crate::inventory::Finder;
use crate::inventory::recover::{Body, Recovered, Slot};
use crate::volume::walk::inode_sweep::{InodeRun, Need};
use crate::volume::{HarmKind, Lenient, Section, Span};
use crate::{Error, Result, Volume};
use rangemap::RangeSet;
use std::ops::Range;

/// Between chunks that are further apart than this, a seek is cheap beside the reading.
const WIDEST_GAP: u64 = 4 << 20;
const PIECE: u64 = 256 << 10;

struct Gatherer<'a> {
    volume: &'a Volume,
    finder: Finder<'a>,
    /// `None` if everything is read.
    trail: Option<Trail<'a>>,
    catalog: Catalog,
    /// Set while files are copied on the way.
    writer: Option<&'a mut Writer>,
    /// The files that hold quotas and realtime metadata, where no flag marks them.
    unmarked_metadata: Vec<Ino>,
    progress: (&'a (dyn Fn(Progress) + Sync), Progress),
}

pub(super) fn run(
    volume: &Volume,
    selection: &Selection,
    writer: &mut Writer,
    progress: &(dyn Fn(Progress) + Sync),
) -> Result<Catalog> {
    if !selection.is_all() {
        let mut gatherer = Gatherer::new(volume, Finder::new(volume), progress);
        gatherer.trail = Some(Trail::new(selection, volume.root()));
        gatherer.finder.refer(volume.root());
        gatherer.read_in_rounds()?;
        // Behind a damaged directory, only the files themselves can say where they belong.
        let wants_orphans = selection
            .paths
            .iter()
            .any(|it| it.as_bytes().windows(10).any(|it| it == b"lost+found"));
        if !gatherer.finder.has_lost_directory() && !wants_orphans {
            return Ok(gatherer.catalog);
        }
    }
    let mut gatherer = Gatherer::new(volume, Finder::for_all(volume)?, progress);
    if selection.is_all() && volume.data().is_slow() && !volume.readers.devices.is_dump {
        gatherer.writer = Some(writer);
        gatherer.stream_first_round()?;
    }
    gatherer.read_in_rounds()?;
    gatherer.catalog.ruins.append(&mut gatherer.finder.ruins);
    let unlisted = gatherer.finder.unlisted.len();
    if unlisted > 0 {
        let note = format!(
            "the inode btrees of {unlisted} AGs are damaged; their files were found without them"
        );
        gatherer.catalog.notes.push(note);
    }
    Ok(gatherer.catalog)
}

impl<'a> Gatherer<'a> {
    fn new(
        volume: &'a Volume,
        finder: Finder<'a>,
        progress: &'a (dyn Fn(Progress) + Sync),
    ) -> Self {
        Self {
            volume,
            finder,
            trail: None,
            catalog: Catalog::new(volume.root()),
            writer: None,
            unmarked_metadata: volume
                .metadata_files()
                .iter()
                .flatten()
                .map(|it| it.inode)
                .collect(),
            progress: (progress, Progress { step: Step::Inodes, done: 0, total: 0 }),
        }
    }

    fn next_round(&mut self) -> Result<Option<Vec<Span>>> {
        let spans = self.finder.next_round()?;
        self.progress.1.total +=
            spans.iter().flatten().map(|it| u64::from(it.present.count_ones())).sum::<u64>();
        Ok(spans)
    }

    fn read_in_rounds(&mut self) -> Result<()> {
        while let Some(spans) = self.next_round()? {
            self.volume.sweep_inodes(&spans, Need::metadata, &Lenient, |run, blocks| {
                self.take_run(run, blocks, |_, _, _| true)
            })?;
        }
        Ok(())
    }

    /// Inodes whose other blocks lie far away wait for a sweep of their own, which sorts those reads.
    fn stream_first_round(&mut self) -> Result<()> {
        let volume = self.volume;
        let spans = self.next_round()?.unwrap_or_default();
        let mut window = SlidingWindow::new(volume.data(), plan(volume, &spans));
        let mut blocks = volume.blocks();
        let mut waiting = Vec::new();
        for span in &spans {
            window.advance(volume.geometry().inode_offset(span.first), &mut blocks);
            volume.read_spans(
                std::slice::from_ref(span),
                &mut blocks,
                &Lenient,
                |_, run, blocks| {
                    self.take_run(run, blocks, |number, bytes, blocks| {
                        let is_near = blocks.has_all_for(|it| {
                            volume.scout_inode(number, bytes, it, &Need::metadata)
                        });
                        waiting.extend((!is_near).then(|| (number, bytes.to_vec())));
                        is_near
                    })
                },
            )?;
        }
        self.stop_copying();
        let sweep = Sweep::new(volume.data(), waiting.into_iter(), |(number, bytes), blocks| {
            volume.scout_inode(*number, bytes, blocks, &Need::metadata)
        });
        while let Some((number, bytes)) = sweep.next(&mut blocks) {
            self.take(number, true, &bytes, &mut blocks)?;
        }
        Ok(())
    }

    fn take_run(
        &mut self,
        run: &InodeRun,
        blocks: &mut Blocks,
        mut is_ready: impl FnMut(Ino, &[u8], &mut Blocks) -> bool,
    ) -> Result<()> {
        if self.volume.data().is_cancelled() {
            return Err(Error::Cancelled);
        }
        for (number, in_use, bytes) in run.inodes() {
            match bytes {
                Some(bytes) if !in_use || is_ready(number, bytes, blocks) => {
                    self.take(number, in_use, bytes, blocks)?
                }
                None if in_use => self.lose(number, "its inode cannot be read"),
                _ => {}
            }
        }
        self.progress.1.done += u64::from(run.count);
        (self.progress.0)(self.progress.1);
        Ok(())
    }

    fn lose(&mut self, number: Ino, reason: impl std::fmt::Display) {
        self.finder.note_lost_directory();
        self.catalog.lose(number, reason);
    }

    fn take(
        &mut self,
        number: Ino,
        is_listed: bool,
        bytes: &[u8],
        blocks: &mut Blocks,
    ) -> Result<()> {
        let first_entry = self.catalog.entries.len();
        let slot = self.volume.recover(number, bytes, blocks, |entry| {
            if self.trail.as_mut().is_none_or(|trail| trail.follow(number, entry.name, entry.inode))
            {
                self.finder.refer(entry.inode);
                let name = entry.name.into();
                let inode = entry.inode;
                let is_sound = entry.is_sound;
                self.catalog.entries.push(Entry { directory: number, name, inode, is_sound });
            }
        })?;
        match slot {
            Slot::InUse(file) if file.is_internal => self.catalog.entries.truncate(first_entry),
            Slot::InUse(file) => self.keep(number, *file, blocks),
            Slot::Ruined(error) if is_listed => self.lose(number, error),
            Slot::Ruined(_) => self.catalog.ruins.push(self.volume.geometry().inode_offset(number)),
            Slot::Free => {}
        }
        Ok(())
    }

    fn keep(&mut self, number: Ino, file: Recovered, blocks: &Blocks) {
        if file.harms.has(HarmKind::Entries) {
            self.finder.note_lost_directory();
        }
        // A copy of the superblock may not name the metadata files, but they have no permissions at all.
        let looks_internal = self.volume.primary_error().is_some()
            && file.metadata.file_type == FileType::Regular
            && (file.metadata.permissions, file.metadata.uid) == (0, 0);
        let is_a_users =
            file.metadata.links > 0 && !looks_internal && !self.unmarked_metadata.contains(&number);
        self.catalog.nodes.insert(number, Node::new(file, is_a_users));
        if is_a_users {
            self.copy_if_at_hand(number, blocks);
        }
    }

    /// A file that has failed is not finished, so it is tried again with the rest. The failure then
    /// comes again, and by then the finished files can get their names.
    fn stop_copying(&mut self) {
        if let Some(writer) = self.writer.take() {
            _ = writer.wait_for_whole(&mut self.catalog);
        }
    }

    fn copy_if_at_hand(&mut self, number: Ino, blocks: &Blocks) -> Option<()> {
        let writer = self.writer.as_mut().filter(|it| it.is_new(number))?;
        let file = self.catalog.file(number)?;
        let Body::Contents(map) = &file.body else { return None };
        let runs = map.runs(self.volume.geometry(), 0..file.metadata.size);
        let parts = runs.map(|run| {
            let is_near = run.section == Section::Data && run.length <= WIDEST_GAP;
            Some((run.in_file, is_near.then(|| blocks.at_hand(run.device_range()))??))
        });
        let parts: Vec<_> = parts.collect::<Option<_>>()?;
        let written = writer.write_whole(number, parts, &mut self.catalog);
        if written.and_then(|()| writer.commit_if_due()).is_err() {
            self.stop_copying();
        }
        Some(())
    }
}

/// The inodes, and what is in use between those that are close together, in short pieces.
fn plan(volume: &Volume, spans: &[Span]) -> impl Iterator<Item = Range<u64>> + use<> {
    let inodes: Vec<_> =
        spans.iter().flat_map(|span| volume.runs_in(span)).map(|(_, bytes)| bytes).collect();
    let gaps = inodes.windows(2).map(|pair| pair[0].end..pair[1].start);
    let mut wanted: RangeSet<u64> =
        gaps.filter(|gap| !gap.is_empty() && gap.end - gap.start <= WIDEST_GAP).collect();
    let geometry = volume.geometry();
    let mut ags: Vec<u32> = spans.iter().map(|span| geometry.split_inode(span.first).0).collect();
    ags.dedup();
    let free = ags.into_iter().flat_map(|ag| volume.free_bytes(ag).unwrap_or_default());
    // Going over a little free space is quicker than another request.
    let skipped = free.filter(|free| free.end - free.start > PIECE / 8).chain([volume.log_bytes()]);
    skipped.filter(|it| !it.is_empty()).for_each(|it| wanted.remove(it));
    wanted.extend(inodes);
    let unreadable = volume.readers.devices.known_bad(Section::Data).into_iter();
    unreadable
        .chain(std::iter::once(volume.data().size()..u64::MAX))
        .for_each(|it| wanted.remove(it));
    wanted.into_iter().flat_map(|whole| {
        whole.clone().step_by(PIECE as usize).map(move |start| start..whole.end.min(start + PIECE))
    })
}
