//! Finds every block of metadata, and passes it through the redactor to the encoder.

use super::encode::Encoder;
use super::log::{self, Plan};
use super::redact::{Redactor, remote_values};
use super::respell::Speller;
use super::{Dump, Summary};
use crate::format::block_form::Form;
use crate::format::btree::{LongHeader, ShortHeader};
use crate::format::extent::Extent;
use crate::format::fault::at_most;
use crate::format::inode::{self, Extension, FileType, Fork, Inode};
use crate::format::realtime::RealtimeSuperblock;
use crate::format::superblock::{Superblock, optional_inode};
use crate::format::tree_shape::TreeShape;
use crate::format::{Features, Ino, remote};
use crate::place::Locate;
use crate::volume::salvage::{InodeRun, TreeBlock};
use crate::volume::{Lenient, Observer, Section};
use crate::{Error, Place, Result, Structure, Volume};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::Write;
use std::mem::offset_of;
use std::ops::Range;
use std::sync::atomic::Ordering;

struct Warnings<'a> {
    dump: &'a Dump<'a>,
    unreadable: Cell<u64>,
}

impl Observer for Warnings<'_> {
    fn failed(&self, error: Error) -> Result<()> {
        if matches!(error, Error::Read { .. }) {
            if self.dump.stop_on_read_error {
                return Err(error);
            }
            self.unreadable.set(self.unreadable.get() + 1);
        }
        self.dump.warn.inspect(|warn| warn(&error));
        Ok(())
    }
}

struct Collector<'a, W: Write> {
    volume: &'a Volume,
    warnings: &'a Warnings<'a>,
    redactor: Redactor<'a>,
    encoder: Encoder<W>,
    inodes: u64,
    /// What was written of the data device.
    written: Vec<Range<u64>>,
    /// Blocks that damage points to, and that may hold anything: file data, or metadata of another kind.
    strangers: Vec<Range<u64>>,
    /// Bytes that forks may still have read, so that extents which repeat cannot go on for ever.
    budget: u64,
}

pub(super) fn run<W: Write>(
    dump: &Dump<'_>,
    encoder: Encoder<W>,
    plan: Plan,
    realtime: bool,
) -> Result<Summary> {
    let (volume, speller) = (dump.volume, Speller::random());
    let geometry = volume.geometry();
    let warnings = Warnings { dump, unreadable: Cell::new(0) };
    let mut collector = Collector {
        volume,
        warnings: &warnings,
        redactor: Redactor {
            geometry,
            speller: dump.obfuscate.then_some(&speller),
            zero_stale: !dump.keep_stale,
        },
        encoder,
        inodes: 0,
        written: Vec::new(),
        strangers: Vec::new(),
        budget: volume.data().size().min(geometry.bytes(geometry.data_blocks)).saturating_mul(2),
    };
    for ag in 0..volume.ags_present() {
        collector.group(ag)?;
        dump.progress.inspect(|progress| {
            progress(super::Progress { groups: ag + 1, inodes: collector.inodes })
        });
    }
    collector.blank_strangers()?;
    if realtime {
        collector.realtime_superblock()?;
    }
    collector.log(plan)?;
    let inodes = collector.inodes;
    Ok(Summary {
        bytes: collector.encoder.finish()?,
        inodes,
        unreadable: warnings.unreadable.get(),
    })
}

impl<W: Write> Collector<'_, W> {
    fn emit(&mut self, section: Section, offset: u64, bytes: &[u8]) -> Result<()> {
        if self.warnings.dump.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            return Err(Error::Cancelled);
        }
        self.encoder.put(section, offset, bytes)
    }

    fn put(&mut self, pieces: &[Range<u64>], mut bytes: &[u8]) -> Result<()> {
        for piece in pieces {
            let (part, rest) = bytes.split_at((piece.end - piece.start) as usize);
            self.emit(Section::Data, piece.start, part)?;
            match self.written.last_mut().filter(|last| last.end == piece.start) {
                Some(last) => last.end = piece.end,
                None => self.written.push(piece.clone()),
            }
            bytes = rest;
        }
        Ok(())
    }

    fn put_redacted(
        &mut self,
        pieces: &[Range<u64>],
        bytes: &[u8],
        redact: impl FnOnce(&mut [u8]),
    ) -> Result<()> {
        let mut copy = vec![0; bytes.len()];
        redact(&mut copy);
        self.put(pieces, &copy)
    }

    fn put_stranger(&mut self, pieces: &[Range<u64>], bytes: &[u8]) -> Result<()> {
        if self.redactor.speller.is_none() || !self.redactor.zero_stale {
            return self.put(pieces, bytes);
        }
        self.strangers.extend_from_slice(pieces);
        Ok(())
    }

    /// Strangers become zeroes, which are as damaged as they were, unless they are in the dump as something else.
    fn blank_strangers(&mut self) -> Result<()> {
        let mut written = std::mem::take(&mut self.written);
        written.sort_unstable_by_key(|range| range.start);
        let mut strangers = std::mem::take(&mut self.strangers);
        strangers.sort_unstable_by_key(|range| range.start);
        let (mut written, mut covered) = (written.into_iter().peekable(), 0);
        for offset in strangers.into_iter().flat_map(|range| range.step_by(512)) {
            while let Some(range) = written.next_if(|range| range.start <= offset) {
                covered = range.end.max(covered);
            }
            if offset >= covered {
                self.emit(Section::Data, offset, &[0; 512])?;
                covered = offset + 512;
            }
        }
        Ok(())
    }

    fn read(&mut self, place: Place, pieces: &[Range<u64>]) -> Result<Option<Vec<u8>>> {
        let place = place.at(pieces.first().map_or(0, |piece| piece.start));
        let read = crate::volume::read_pieces(self.volume.data(), pieces).in_place(place);
        read.map(Some).or_else(|error| self.warnings.failed(error).map(|()| None))
    }

    fn group(&mut self, ag: u32) -> Result<()> {
        let (volume, redactor, warnings) = (self.volume, self.redactor, self.warnings);
        for structure in [Structure::Superblock, Structure::Agf, Structure::Agi, Structure::Agfl] {
            let place = volume.header_place(structure, ag);
            let start = place.offset.unwrap_or(0);
            let sector = &[start..start + u64::from(volume.geometry().sector_size)];
            let Some(bytes) = self.read(place, sector)? else {
                // A dump must start with this sector.
                if start == 0 {
                    self.put(sector, &vec![0; volume.geometry().sector_size as usize])?;
                }
                continue;
            };
            self.put_redacted(sector, &bytes, |copy| match structure {
                Structure::Superblock => redactor.label(
                    &bytes,
                    copy,
                    offset_of!(Superblock, label),
                    offset_of!(Superblock, crc),
                ),
                _ => copy.copy_from_slice(&bytes),
            })?;
        }
        let (agf, agi) = volume.salvage_headers(ag, &Lenient)?;
        for header in [volume.agf(ag).map(drop), volume.agi(ag).map(drop)] {
            warnings.passes(header.or_else(|error| {
                if matches!(error, Error::Corrupt(_)) { Err(error) } else { Ok(()) }
            }))?;
        }
        for (shape, tree) in volume.ag_trees(agf.as_ref(), agi.as_ref()) {
            volume.salvage_tree(&shape, tree, warnings, |block| self.tree_block(&shape, &block))?;
        }
        agi.map_or(Ok(()), |agi| volume.salvage_inodes(&agi, warnings, |run| self.inode_run(&run)))
    }

    fn tree_block(&mut self, shape: &TreeShape, block: &TreeBlock<'_>) -> Result<()> {
        let (geometry, redactor) = (self.volume.geometry(), self.redactor);
        let Some(start) = block.number.map(|number| geometry.block_offset(number)) else {
            return Ok(());
        };
        let pieces = &[start..start + block.bytes.len() as u64];
        let (crc, uuid) = if shape.in_inode {
            (offset_of!(LongHeader, crc), offset_of!(LongHeader, uuid))
        } else {
            (offset_of!(ShortHeader, crc), offset_of!(ShortHeader, uuid))
        };
        // The nodes of directories and attributes have their UUID at the same place.
        let is_other = Form::of_directory(block.bytes, geometry)
            .is_some_and(|form| form.has_magic(block.bytes, geometry))
            || Form::AttrLeaf.has_magic(block.bytes, geometry);
        if block.parts.is_none() && (is_other || !geometry.stamps(block.bytes, uuid)) {
            return self.put_stranger(pieces, block.bytes);
        }
        self.put_redacted(pieces, block.bytes, |copy| {
            redactor.tree_block(block.bytes, copy, shape, crc)
        })
    }

    fn is_metadata(&self, inode: &Inode<'_>) -> bool {
        let sb = self.volume.superblock();
        if self.volume.geometry().has(Features::METADIR) {
            return inode.metadata_kind().is_some();
        }
        let files = [
            sb.rt_bitmap_inode,
            sb.rt_summary_inode,
            sb.user_quota_inode,
            sb.group_quota_inode,
            sb.project_quota_inode,
        ];
        inode.file_type() == Some(FileType::Regular)
            && files.map(optional_inode).contains(&Some(inode.number()))
    }

    fn inode_run(&mut self, run: &InodeRun<'_>) -> Result<()> {
        let (volume, geometry) = (self.volume, self.volume.geometry());
        let size = geometry.inode_size as usize;
        let (mut copy, mut extents) = (vec![0; run.bytes.len()], Vec::new());
        let (uuid, mut known) =
            (size_of::<inode::Core>() + offset_of!(Extension, uuid), Vec::new());
        for ((from, to), number) in
            run.bytes.chunks_exact(size).zip(copy.chunks_exact_mut(size)).zip(run.first.0..)
        {
            let Ok(inode) = Inode::view(from, geometry, Ino(number)) else { continue };
            if self.warnings.dump.warn.is_some() {
                let place = volume.inode_place(Structure::Inode, inode.number());
                self.warnings.passes(
                    Inode::parse(from, geometry, inode.number()).map(drop).in_place(place),
                )?;
            }
            if (inode.core().magic.get() ^ inode::MAGIC).count_ones() > 1
                && !geometry.stamps(from, uuid)
            {
                if self.redactor.speller.is_none() {
                    to.copy_from_slice(from);
                }
                continue;
            }
            let redactor = if self.is_metadata(&inode) {
                self.redactor.keeping_names()
            } else {
                self.redactor
            };
            let trees =
                [Fork::Data, Fork::Attributes].map(|fork| Some(volume.fork_tree(&inode, fork)?.0));
            redactor.inode(&inode, from, to, trees);
            known.push((inode, redactor));
        }
        let start = geometry.inode_offset(run.first);
        let pieces = &[start..start + copy.len() as u64];
        if known.is_empty() {
            return self.put_stranger(pieces, run.bytes);
        }
        self.put(pieces, &copy)?;
        self.inodes += known.len() as u64;
        for (inode, redactor) in known.iter().filter(|(inode, _)| inode.core().mode.get() != 0) {
            for fork in [Fork::Data, Fork::Attributes] {
                volume.salvage_extents(
                    inode,
                    fork,
                    self.warnings,
                    &mut extents,
                    |shape, block| self.tree_block(shape, block),
                )?;
                if !extents.is_empty() {
                    self.fork(inode, fork, redactor, &mut extents)?;
                }
            }
        }
        Ok(())
    }

    fn fork(
        &mut self,
        inode: &Inode<'_>,
        fork: Fork,
        redactor: &Redactor<'_>,
        extents: &mut Vec<Extent>,
    ) -> Result<()> {
        let structure = match (fork, inode.file_type()) {
            (Fork::Attributes, _) => Structure::Attributes,
            _ if inode.is_realtime(fork) => return Ok(()),
            (_, Some(FileType::Directory)) => Structure::Directory,
            (_, Some(FileType::Symlink)) => Structure::Symlink,
            _ if self.is_metadata(inode) => Structure::FileData,
            _ => return Ok(()),
        };
        let (volume, geometry, place) =
            (self.volume, self.volume.geometry(), Place::in_inode(structure, inode.number()));
        let longest = extents.iter().map(|extent| extent.blocks).max().unwrap_or(0);
        let limit = self.warnings.dump.longest_extent;
        self.warnings.passes(at_most("blockcount", longest, limit).in_place(place))?;
        extents.retain(|extent| extent.blocks <= limit);
        volume.keep_usable(inode, fork, extents, self.warnings)?;
        if structure == Structure::Symlink {
            return self.symlink(inode, extents, place);
        }
        let unit =
            if structure == Structure::Directory { geometry.blocks_per_dir_block() } else { 1 };
        let (mut values, mut not_leaves) = (BTreeMap::new(), Vec::new());
        for (number, pieces) in volume.units(inode, extents, unit) {
            let Some(budget) = self.budget.checked_sub(geometry.bytes(unit)) else { break };
            self.budget = budget;
            let Some(bytes) = self.read(Place { file_block: Some(number), ..place }, &pieces)?
            else {
                continue;
            };
            let form = match structure {
                Structure::FileData => {
                    self.put(&pieces, &bytes)?;
                    continue;
                }
                _ if bytes.len() as u64 != geometry.bytes(unit) => None,
                Structure::Directory => Form::of_directory(&bytes, geometry),
                _ => Form::of_attributes(&bytes, geometry),
            };
            if form == Some(Form::AttrLeaf) {
                values.extend(
                    remote_values(&bytes, geometry)
                        .map(|(first, length, acl)| (first, (length, acl))),
                );
            }
            // A v4 value has no header, and may look like anything.
            let is_value = value_at(&values, number, geometry).is_some();
            match form.filter(|&form| form != Form::AttrValue && !is_value) {
                Some(form) => {
                    self.put_redacted(&pieces, &bytes, |copy| redactor.block(&bytes, copy, form))?
                }
                None if structure == Structure::Attributes => not_leaves.push((number, pieces)),
                None => self.put_stranger(&pieces, &bytes)?,
            }
        }
        // Only the leaves tell what the values are, and those can come later in the fork.
        for (number, pieces) in not_leaves {
            let Some(bytes) = self.read(place, &pieces)? else { continue };
            let value = value_at(&values, number, geometry);
            let redactor = if value.is_some_and(|(_, acl)| acl) {
                redactor.keeping_names()
            } else {
                *redactor
            };
            match value {
                _ if Form::of_attributes(&bytes, geometry) == Some(Form::AttrValue) => self
                    .put_redacted(&pieces, &bytes, |copy| {
                        redactor.block(&bytes, copy, Form::AttrValue)
                    }),
                Some((length, _)) if !geometry.is_v5() => {
                    self.put_redacted(&pieces, &bytes, |copy| {
                        redactor.bare_value(&bytes, copy, length)
                    })
                }
                _ => self.put_stranger(&pieces, &bytes),
            }?;
        }
        Ok(())
    }

    fn symlink(&mut self, inode: &Inode<'_>, extents: &[Extent], place: Place) -> Result<()> {
        let (geometry, redactor) = (self.volume.geometry(), self.redactor);
        let mut length = inode.size().min(remote::MAX_SYMLINK as u64) as usize;
        let most = remote::blocks_for(geometry, remote::MAX_SYMLINK);
        for extent in extents.iter().filter(|extent| extent.file_block < most) {
            let start = geometry.block_offset(extent.start);
            let pieces = &[start..start + geometry.bytes(extent.blocks.min(most))];
            let Some(bytes) = self.read(place, pieces)? else { continue };
            let is_target = bytes.starts_with(&remote::SYMLINK_MAGIC.to_be_bytes())
                || geometry.stamps(&bytes, offset_of!(remote::Header, uuid));
            if geometry.is_v5() && !is_target {
                self.put_stranger(pieces, &bytes)?;
                continue;
            }
            self.put_redacted(pieces, &bytes, |copy| redactor.symlink(&bytes, copy, length))?;
            length = length
                .saturating_sub(bytes.len() - geometry.by_version(0, size_of::<remote::Header>()));
        }
        Ok(())
    }

    fn realtime_superblock(&mut self) -> Result<()> {
        let size = self.volume.geometry().block_size as usize;
        let (mut block, mut copy) = (vec![0; size], vec![0; size]);
        let read = self.volume.realtime_device()?.read_at(0, &mut block);
        if self.warnings.passes(read.in_place(Place::new(Structure::RealtimeSuperblock).at(0)))? {
            // What else the wrong device holds is nobody's business.
            let end = if block.starts_with(&crate::format::realtime::SUPERBLOCK_MAGIC.to_be_bytes())
            {
                size
            } else {
                size_of::<RealtimeSuperblock>()
            };
            block[end..].fill(0);
            self.redactor.label(
                &block,
                &mut copy,
                offset_of!(RealtimeSuperblock, label),
                offset_of!(RealtimeSuperblock, crc),
            );
            self.emit(Section::Realtime, 0, &copy)?;
        }
        Ok(())
    }

    fn log(&mut self, plan: Plan) -> Result<()> {
        const STEP: u32 = 512;
        if matches!(plan, Plan::Omit) {
            return Ok(());
        }
        let volume = self.volume;
        let ((section, start), sectors) = (volume.log_position(), volume.log_sectors());
        let mut buffer = vec![0; STEP as usize * 512];
        for first in (0..sectors).step_by(STEP as usize) {
            let (offset, bytes) = (
                start + u64::from(first) * 512,
                &mut buffer[..STEP.min(sectors - first) as usize * 512],
            );
            if let Plan::Replace(log) = &plan {
                log.fill(first, bytes);
            } else if !self.warnings.passes(
                volume
                    .device(section)?
                    .read_at(offset, bytes)
                    .in_place(Place::new(Structure::Log).at(offset)),
            )? {
                continue;
            }
            if let Plan::Blank { unmount } = &plan {
                log::blank(bytes, first, sectors, unmount.as_ref());
            }
            self.emit(section, offset, bytes)?;
        }
        Ok(())
    }
}

/// The bytes of a value from block `number` of the fork on, and whether it is an ACL.
fn value_at(
    values: &BTreeMap<u64, (usize, bool)>,
    number: u64,
    geometry: &crate::format::Geometry,
) -> Option<(usize, bool)> {
    let (&first, &(length, acl)) =
        values.range(1..=number.max(1)).next_back().filter(|_| number > 0)?;
    (number - first < remote::blocks_for(geometry, length))
        .then(|| (length.saturating_sub(geometry.bytes(number - first) as usize), acl))
}
