//! Inodes, and the blocks of their directories, attributes and symlinks.

use super::Collector;
use crate::device::Blocks;
use crate::format::basics::field::big_endian;
use crate::format::extent::Extent;
use crate::format::inode::{self, Extension, FileType, Fork, Inode};
use crate::format::quota::{self, QuotaRecord};
use crate::format::superblock::optional_inode;
use crate::format::unverified::block_form::Form;
use crate::format::verify::fault::at_most;
use crate::format::{Features, Ino, Uuid, realtime, remote};
use crate::locate::Locate;
use crate::metadump::redact::{Redactor, remote_values};
use crate::volume::Observer;
use crate::volume::walk::inode_sweep::InodeRun;
use crate::volume::walk::salvage::Unit;
use crate::{Place, Result, Structure};
use std::collections::BTreeMap;
use std::io::Write;
use std::mem::offset_of;

impl<W: Write> Collector<'_, W> {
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

    /// What a metadata file holds is not hidden, so it must not be what a wrong extent has led to.
    fn is_own(&self, inode: &Inode<'_>, structure: Structure, number: u64, block: &[u8]) -> bool {
        let geometry = self.volume.geometry();
        let sb = self.volume.superblock();
        let form = Form::of_directory(block, geometry).or(Form::of_attributes(block, geometry));
        if structure != Structure::FileData {
            // Each header has its owner after its UUID.
            let owner =
                form.map(|form| big_endian(&block[form.stamp().1 + size_of::<Uuid>()..][..8]));
            return owner == Some(inode.number().0);
        }
        let classic = [sb.rt_bitmap_inode, sb.rt_summary_inode].map(optional_inode);
        if !geometry.has(Features::METADIR) && classic.contains(&Some(inode.number())) {
            // These have no header to tell by.
            let is_stamped = form.is_some_and(|form| geometry.stamps(block, form.stamp().1));
            return geometry.bytes(number) < inode.size() && !is_stamped;
        }
        let mut records = block.chunks_exact(size_of::<QuotaRecord>()).take(2);
        [realtime::BITMAP_MAGIC, realtime::SUMMARY_MAGIC]
            .contains(&(big_endian(&block[..4]) as u32))
            || records.any(|record| record.starts_with(&quota::MAGIC.to_be_bytes()))
    }

    pub(super) fn inode_run(&mut self, run: &InodeRun, blocks: &mut Blocks) -> Result<()> {
        let Some(bytes) = &run.bytes else { return Ok(()) };
        let volume = self.volume;
        let geometry = self.volume.geometry();
        let size = geometry.inode_size as usize;
        let mut copy = vec![0; bytes.len()];
        let mut extents = Vec::new();
        let uuid = size_of::<inode::Core>() + offset_of!(Extension, uuid);
        let mut known = Vec::new();
        for ((from, to), number) in
            bytes.chunks_exact(size).zip(copy.chunks_exact_mut(size)).zip(run.first.0..)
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
            return self.put_stranger(pieces, bytes);
        }
        self.put(pieces, &copy)?;
        self.inodes += known.len() as u64;
        for (inode, redactor) in known.iter().filter(|(inode, _)| inode.core().mode.get() != 0) {
            for fork in [Fork::Data, Fork::Attributes] {
                volume.salvage_extents(
                    inode,
                    fork,
                    blocks,
                    self.warnings,
                    &mut extents,
                    |shape, block| self.tree_block(shape, block),
                )?;
                if !extents.is_empty() {
                    self.fork(inode, fork, redactor, &mut extents, blocks)?;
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
        blocks: &mut Blocks,
    ) -> Result<()> {
        let is_metadata = self.is_metadata(inode);
        let structure = match (fork, inode.file_type()) {
            (Fork::Attributes, _) => Structure::Attributes,
            _ if inode.is_realtime(fork) => return Ok(()),
            (_, Some(FileType::Directory)) => Structure::Directory,
            (_, Some(FileType::Symlink)) => Structure::Symlink,
            _ if is_metadata => Structure::FileData,
            _ => return Ok(()),
        };
        let volume = self.volume;
        let geometry = self.volume.geometry();
        let place = Place::in_inode(structure, inode.number());
        let longest = extents.iter().map(|extent| extent.blocks).max().unwrap_or(0);
        let limit = self.warnings.dump.longest_extent;
        self.warnings.passes(at_most("blockcount", longest, limit).in_place(place))?;
        extents.retain(|extent| extent.blocks <= limit);
        volume.keep_usable(inode, fork, extents, self.warnings)?;
        if structure == Structure::Symlink {
            return self.symlink(inode, extents, place, blocks);
        }
        let unit =
            if structure == Structure::Directory { geometry.blocks_per_dir_block() } else { 1 };
        let mut values = BTreeMap::new();
        let mut not_leaves = Vec::new();
        let units = volume
            .units(inode, extents, unit)
            .take(usize::try_from(self.budget / geometry.bytes(unit)).unwrap_or(usize::MAX));
        volume.read_units(units, place, blocks, |Unit { number, pieces, .. }, read| {
            self.budget -= geometry.bytes(unit);
            let Some(bytes) = self.readable(read)? else { return Ok(()) };
            let form = match structure {
                _ if is_metadata && !self.is_own(inode, structure, number, &bytes) => None,
                Structure::FileData => return self.put(&pieces, &bytes),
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
            Ok(())
        })?;
        // Only the leaves tell what the values are, and those can come later in the fork.
        volume.read_units(
            not_leaves.into_iter(),
            place,
            blocks,
            |Unit { number, pieces, .. }, read| {
                let Some(bytes) = self.readable(read)? else { return Ok(()) };
                let value = value_at(&values, number, geometry);
                let is_acl = value.is_some_and(|(_, acl)| acl);
                let redactor = if is_acl { redactor.keeping_names() } else { self.redactor };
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
                }
            },
        )
    }

    fn symlink(
        &mut self,
        inode: &Inode<'_>,
        extents: &[Extent],
        place: Place,
        blocks: &mut Blocks,
    ) -> Result<()> {
        let geometry = self.volume.geometry();
        let redactor = self.redactor;
        let mut length = inode.size().min(remote::MAX_SYMLINK as u64) as usize;
        let most = remote::blocks_for(geometry, remote::MAX_SYMLINK);
        for extent in extents.iter().filter(|extent| extent.file_block < most) {
            let start = geometry.block_offset(extent.start);
            let pieces = &[start..start + geometry.bytes(extent.blocks.min(most))];
            let Some(bytes) =
                self.readable(blocks.get(pieces[0].clone()).in_place(place.at(start)))?
            else {
                continue;
            };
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
