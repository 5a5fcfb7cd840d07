//! Reading a structure by its address, or by a pointer to it.

use super::fields::{self, Link};
use super::{Inspector, Kind, Object, invalid};
use crate::device::Blocks;
use crate::format::extent::Extent;
use crate::format::inode::{FileType, Fork, Inode, MetadataKind};
use crate::format::quota::{QuotaKind, QuotaRecord};
use crate::format::superblock::optional_inode;
use crate::format::{Features, FsBlock, Group, Ino, Sector, remote};
use crate::locate::Locate;
use crate::volume::Section;
use crate::volume::walk::fork::{clip, pieces};
use crate::{Place, Result, Structure};
use std::ops::Range;

impl Inspector {
    /// The device that a section is on.
    pub(super) fn holder(&self, section: Section) -> Section {
        if section == Section::Realtime && self.geometry().realtime.internal_start.is_some() {
            Section::Data
        } else {
            section
        }
    }

    pub(super) fn load(
        &self,
        kind: Kind,
        section: Section,
        pieces: Vec<Range<u64>>,
    ) -> Result<Object> {
        let section = self.holder(section);
        let start = pieces.first().map_or(0, |piece| piece.start);
        let bytes = Blocks::new(self.volume.device(section)?)
            .get_joined(pieces.iter().cloned())
            .in_place(Place::new(Structure::device(section)).at(start))?
            .to_vec();
        let buffer = Sector::round_down(start)
            ..start.saturating_add(bytes.len() as u64).next_multiple_of(Sector::BYTES);
        Ok(Object {
            kind,
            section,
            pieces,
            buffer,
            bytes,
            inode: None,
            file_block: None,
            geometry: *self.geometry(),
        })
    }

    pub(super) fn load_run(
        &self,
        kind: Kind,
        section: Section,
        offset: u64,
        length: u64,
    ) -> Result<Object> {
        let end = offset.checked_add(length).filter(|&end| end <= i64::MAX as u64);
        let end = end.ok_or_else(|| invalid!("byte {offset} is outside the device"))?;
        self.load(kind, section, std::iter::once(offset..end).collect())
    }

    /// Reads the bytes at `offset` of a device as `kind`.
    pub fn at(&self, section: Section, offset: u64, kind: Kind) -> Result<Object> {
        let geometry = self.geometry();
        if kind == Kind::Inode && section == Section::Data {
            let ag_bytes = geometry.bytes(geometry.ag_blocks.into());
            let ag = u32::try_from(offset / ag_bytes).unwrap_or(u32::MAX);
            return self.inode(
                geometry
                    .join_inode(ag, (offset % ag_bytes / u64::from(geometry.inode_size)) as u32),
            );
        }
        self.load_run(kind, section, offset, kind.length(geometry))
    }

    /// The same bytes, as they are now.
    pub(super) fn reload(&self, object: &Object) -> Result<Object> {
        Ok(Object {
            bytes: self.load(object.kind, object.section, object.pieces.clone())?.bytes,
            ..object.clone()
        })
    }

    pub(super) fn header(&self, kind: Kind, ag: u32) -> Result<Object> {
        if ag >= self.geometry().ag_count {
            return Err(invalid!("bad allocation group number {ag}"));
        }
        let structure = match kind {
            Kind::Agf => Structure::Agf,
            Kind::Agi => Structure::Agi,
            Kind::Agfl => Structure::Agfl,
            _ => Structure::Superblock,
        };
        self.at(Section::Data, self.volume.header_place(structure, ag).offset.unwrap_or(0), kind)
    }

    /// An AG's superblock.
    pub fn superblock(&self, ag: u32) -> Result<Object> {
        self.header(Kind::Superblock, ag)
    }

    /// An AG's free-space header.
    pub fn agf(&self, ag: u32) -> Result<Object> {
        self.header(Kind::Agf, ag)
    }

    /// An AG's inode header.
    pub fn agi(&self, ag: u32) -> Result<Object> {
        self.header(Kind::Agi, ag)
    }

    /// An AG's free list.
    pub fn agfl(&self, ag: u32) -> Result<Object> {
        self.header(Kind::Agfl, ag)
    }

    /// An inode, in use or not.
    pub fn inode(&self, number: Ino) -> Result<Object> {
        let geometry = self.geometry();
        let (ag, within) = geometry.split_inode(number);
        let block = u64::from(within >> geometry.inodes_per_block_log);
        if block >= geometry.group_blocks(Group::Ag(ag)) {
            return Err(invalid!("bad inode number {number}"));
        }
        let object = self.load_run(
            Kind::Inode,
            Section::Data,
            geometry.inode_offset(number),
            geometry.inode_size.into(),
        )?;
        let blocks = geometry.cluster_blocks();
        let start = geometry.group_offset(Group::Ag(ag), block - block % blocks);
        Ok(Object { inode: Some(number), buffer: start..start + geometry.bytes(blocks), ..object })
    }

    /// Runs `read` on an inode whatever its state, with a warning if it is damaged.
    pub(super) fn with_inode<T>(
        &self,
        number: Ino,
        read: impl FnOnce(&Inode<'_>) -> Result<T>,
    ) -> Result<T> {
        let object = self.inode(number)?;
        let place = self.volume.inode_place(Structure::Inode, number);
        if let Some(fault) = object.fault() {
            self.warn(place.corrupt(fault));
        }
        read(&Inode::view(&object.bytes, self.geometry(), number).in_place(place)?)
    }

    pub(super) fn extents_of(&self, inode: &Inode<'_>, fork: Fork) -> Result<Vec<Extent>> {
        let mut extents = Vec::new();
        self.volume.salvage_extents(
            inode,
            fork,
            &mut self.volume.blocks(),
            self,
            &mut extents,
            |_, _| Ok(()),
        )?;
        Ok(extents)
    }

    /// The extents that a fork lists, valid or not, cut to `blocks` of the file.
    #[doc(alias = "bmap")]
    pub fn extents(&self, inode: Ino, fork: Fork, blocks: Range<u64>) -> Result<Vec<Extent>> {
        let all = self.with_inode(inode, |inode| self.extents_of(inode, fork))?;
        // One by one, since damage may have put them out of order.
        let cut = |extent: &Extent| match extent.blocks {
            0 => blocks.contains(&extent.file_block).then_some(*extent),
            _ => clip(std::slice::from_ref(extent), blocks.clone()).next(),
        };
        Ok(all.iter().filter_map(cut).collect())
    }

    /// What the blocks of a fork hold.
    pub(super) fn kind_in(&self, inode: &Inode<'_>, fork: Fork) -> Kind {
        let sb = self.volume.superblock();
        let named = |field| {
            !self.geometry().has(Features::METADIR) && optional_inode(field) == Some(inode.number())
        };
        match (fork, inode.file_type(), inode.metadata_kind()) {
            (Fork::Attributes, ..) => Kind::Attributes,
            (_, Some(FileType::Directory), _) => Kind::Directory,
            (_, Some(FileType::Symlink), _) => Kind::Symlink,
            (_, _, Some(MetadataKind::RealtimeBitmap)) => Kind::GroupBitmap,
            (_, _, Some(MetadataKind::RealtimeSummary)) => Kind::GroupSummary,
            (
                _,
                _,
                Some(
                    MetadataKind::UserQuota | MetadataKind::GroupQuota | MetadataKind::ProjectQuota,
                ),
            ) => Kind::Quota,
            _ if named(sb.rt_bitmap_inode) => Kind::RealtimeBitmap,
            _ if named(sb.rt_summary_inode) => Kind::RealtimeSummary,
            _ if [sb.user_quota_inode, sb.group_quota_inode, sb.project_quota_inode]
                .into_iter()
                .any(named) =>
            {
                Kind::Quota
            }
            _ => Kind::Data,
        }
    }

    /// A block of a fork, as the type that the inode gives it.
    #[doc(alias("dblock", "ablock"))]
    pub fn file_block(&self, number: Ino, fork: Fork, block: u64) -> Result<Object> {
        let geometry = self.geometry();
        let object = self.with_inode(number, |inode| {
            let kind = self.kind_in(inode, fork);
            let mut extents = self.extents_of(inode, fork)?;
            self.volume.keep_usable(inode, fork, &mut extents, self)?;
            let unmapped = || {
                invalid!(
                    "file {} block is unmapped",
                    if fork == Fork::Data { "data" } else { "attr" }
                )
            };
            let extent = clip(&extents, block..block.saturating_add(2)).next();
            let extent = extent.filter(|extent| extent.file_block == block).ok_or_else(unmapped)?;
            if kind != Kind::Directory {
                return self.mapped_block(inode, fork, extent.start, extent.blocks);
            }
            let parts: Vec<_> =
                pieces(&extents, geometry, block..block + geometry.blocks_per_dir_block())
                    .collect();
            let length: u64 = parts.iter().map(|part| part.end - part.start).sum();
            if length < geometry.dir_block_size.into() {
                Err(unmapped())
            } else {
                self.load(kind, Section::Data, parts)
            }
        })?;
        Ok(Object { inode: Some(number), file_block: Some(block), ..object })
    }

    /// The block at `start`, where a fork of `inode` has an extent of `blocks` or more.
    fn mapped_block(
        &self,
        inode: &Inode<'_>,
        fork: Fork,
        start: FsBlock,
        blocks: u64,
    ) -> Result<Object> {
        let geometry = self.geometry();
        let kind = self.kind_in(inode, fork);
        let (section, offset) = self.locate(start, inode.is_realtime(fork))?;
        // One checksum covers all of a symlink's extent.
        let symlink_blocks =
            remote::blocks_for(geometry, inode.size().min(remote::MAX_SYMLINK as u64) as usize);
        let blocks = if kind == Kind::Symlink && geometry.is_v5() {
            blocks.min(symlink_blocks).max(1)
        } else {
            1
        };
        let object = self.load_run(kind, section, offset, kind.length(geometry) * blocks)?;
        Ok(Object { buffer: offset..object.buffer.end.max(offset + geometry.bytes(1)), ..object })
    }

    pub(super) fn locate(&self, block: FsBlock, realtime: bool) -> Result<(Section, u64)> {
        let (group, within) = self.geometry().split_block(block, realtime);
        if within >= self.geometry().group_blocks(group) {
            return Err(invalid!("bad {} {block}", if realtime { "rtblock" } else { "fsblock" }));
        }
        Ok((
            if realtime { Section::Realtime } else { Section::Data },
            self.geometry().group_offset(group, within),
        ))
    }

    /// The quota record of an ID.
    #[doc(alias = "dquot")]
    pub fn quota(&self, kind: QuotaKind, id: u32) -> Result<Object> {
        let file = self.volume.metadata_files()?.into_iter().find(|file| file.kind == kind.into());
        let file = file.ok_or_else(|| invalid!("no {} quota inode present", kind.name()))?;
        let per_block = QuotaRecord::per_block(self.geometry());
        let block = self.file_block(file.inode, Fork::Data, u64::from(id) / per_block).map_err(
            |error| match error {
                crate::Error::InvalidRequest(_) => {
                    invalid!("no {} quota data for id {id}", kind.name())
                }
                other => other,
            },
        )?;
        let offset = block.offset() + u64::from(id) % per_block * size_of::<QuotaRecord>() as u64;
        Ok(Object { buffer: block.buffer, ..self.at(Section::Data, offset, Kind::Quota)? })
    }

    /// The structure that a field of `object` points to.
    #[doc(alias = "addr")]
    pub fn follow(&self, object: &Object, expression: &str) -> Result<Object> {
        self.follow_if_set(object, expression)?
            .map_err(|what| invalid!("null {what}, cannot set new addr"))
    }

    /// The inner error names what is null.
    pub(super) fn follow_if_set(
        &self,
        object: &Object,
        expression: &str,
    ) -> Result<Result<Object, &'static str>> {
        let geometry = self.geometry();
        let (link, number) = fields::link(&object.tree()?, expression, &object.bytes)?;
        let Some(number) = number else {
            return Ok(Err(if matches!(link, Link::Inode | Link::AgInode) {
                "inode number"
            } else {
                "block number"
            }));
        };
        let ag = u32::try_from(object.offset() / geometry.bytes(geometry.ag_blocks.into()))
            .unwrap_or(u32::MAX);
        let owner = || object.inode.ok_or_else(|| invalid!("no current inode"));
        let block = |block, kind| {
            self.locate(block, false).and_then(|(section, offset)| self.at(section, offset, kind))
        };
        let target = match link {
            Link::Inode => self.inode(Ino(number)),
            Link::AgInode => self.inode(geometry.join_inode(ag, number as u32)),
            Link::AgBlock(_) if number >= geometry.ag_blocks.into() => {
                Err(invalid!("bad agblock {number}"))
            }
            Link::AgBlock(kind) => block(geometry.join_block(Group::Ag(ag), number), kind),
            Link::Block(kind) => block(FsBlock(number), kind),
            Link::FileBlock(fork) => self.file_block(owner()?, fork, number),
            Link::Extent(_) if object.inode.is_none() => block(FsBlock(number), Kind::Data),
            Link::Extent(fork) => self.with_inode(owner()?, |inode| {
                self.mapped_block(inode, fork, FsBlock(number), u64::MAX)
            }),
        }?;
        Ok(Ok(Object { inode: target.inode.or(object.inode), ..target }))
    }
}
