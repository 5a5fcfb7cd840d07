//! One inode: its fields, its forks, and what it adds to the totals.

use super::attributes;
use super::totals::{InodeTotals, Unlinked};
use crate::check::context::Context;
use crate::check::crossref::claims::Claim;
use crate::check::crossref::recorder::SumRecorder;
use crate::check::crossref::records::InodeFacts;
use crate::check::dirs::directory;
use crate::check::dirs::index::Index;
use crate::check::metafiles::files::MetadataFiles;
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::check::report::unchecked::Unchecked;
use crate::device::Blocks;
use crate::format::extent::Extent;
use crate::format::inode::{FileType, Flags, Fork, ForkFormat, Inode, MetadataKind};
use crate::format::refcount::RealtimeRefcounts;
use crate::format::reverse_map::{ATTR_FORK, RealtimeReverseMaps, UNWRITTEN};
use crate::format::verify::fault::{Refine, Verified, at_most, counted, require};
use crate::format::{Group, Ino, NULL32};
use crate::volume::walk::btree::Walked;
use crate::volume::walk::fork::ForkReader;
use crate::{Place, Structure};

/// A thread's buffers, reused from inode to inode.
#[derive(Default)]
struct Scratch {
    /// The extents of the forks that hold metadata.
    data: Vec<Extent>,
    attributes: Vec<Extent>,
    index: Index,
    names: Vec<u64>,
}

pub(crate) struct InodeCheck<'a> {
    context: &'a Context<'a>,
    files: &'a MetadataFiles,
    pub totals: InodeTotals,
    pub recorder: SumRecorder<'a>,
    scratch: Scratch,
}

impl<'a> InodeCheck<'a> {
    pub(crate) fn new(
        context: &'a Context<'a>,
        files: &'a MetadataFiles,
        recorder: SumRecorder<'a>,
    ) -> Self {
        Self {
            context,
            files,
            totals: InodeTotals::default(),
            recorder,
            scratch: Scratch::default(),
        }
    }

    /// Checks inode `number`, whose `bytes` are `None` if they could not be read.
    #[inline]
    pub(crate) fn run(
        &mut self,
        bytes: Option<&[u8]>,
        number: Ino,
        in_use: bool,
        blocks: &mut Blocks,
    ) {
        let context = self.context;
        let geometry = self.context.geometry;
        let inode =
            bytes.and_then(|bytes| self.verify(number, Inode::parse(bytes, geometry, number)));
        let whole = match &inode {
            None => !in_use,
            Some(inode) if in_use != (inode.core().mode.get() != 0) => {
                let place = Place {
                    group: Some(Group::Ag(geometry.split_inode(number).0)),
                    ..context.volume.inode_place(Structure::Inode, number)
                };
                context.report(Problem::new(
                    place,
                    Detail::WrongAllocation { is_listed_in_use: in_use },
                ));
                false
            }
            Some(inode) if in_use => self.in_use(inode, blocks).is_some(),
            Some(inode) => {
                self.verify(number, inode.verify_free(geometry));
                true
            }
        };
        self.totals.inodes += u64::from(in_use);
        if !whole {
            let file_type = inode
                .filter(|inode| inode.verify_shape(geometry).is_ok())
                .and_then(|inode| inode.file_type());
            self.totals.unknown.note_inode(number, file_type);
        }
    }

    #[inline]
    fn verify<T>(&self, number: Ino, result: Verified<T>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            fault => self
                .context
                .verify(self.context.volume.inode_place(Structure::Inode, number), fault),
        }
    }

    /// Returns `None` if the inode's blocks, entries or parents are not all known.
    #[inline]
    fn in_use(&mut self, inode: &Inode<'_>, blocks: &mut Blocks) -> Option<()> {
        let context = self.context;
        let geometry = self.context.geometry;
        let number = inode.number();
        let file_type = self.verify(number, inode.verify_shape(geometry))?;
        self.verify(
            number,
            inode.verify_details(geometry, file_type).and_then(|()| self.files.verify_flags(inode)),
        );
        self.verify(number, context.verify_lsn(inode.lsn()));

        let work = context.intents.on_file(number);
        if work.is_some_and(|work| {
            work.exchanges_attributes || work.exchanges_data && file_type != FileType::Regular
        }) {
            context.collector.skip(Unchecked::OnlineRepair(number));
            return None;
        }

        let (data_blocks, map_blocks) = self.map_fork(inode, Fork::Data, file_type, blocks)?;
        let (attr_blocks, attr_map_blocks) =
            self.map_fork(inode, Fork::Attributes, file_type, blocks)?;
        // `nblocks` counts the blocks of both forks, and those of their bmap btrees.
        let owned = data_blocks + map_blocks + attr_blocks + attr_map_blocks;
        self.verify(number, counted("nblocks", inode.core().blocks, owned))?;

        let Scratch { data, attributes, index, names } = &mut self.scratch;
        let mut reader = ForkReader {
            volume: context.volume,
            observer: context,
            inode: number,
            structure: Structure::Attributes,
            extents: attributes,
            blocks,
        };
        let attributes_whole = attributes::check(&mut reader, inode, &mut self.recorder, names);
        reader.extents = data;
        if file_type == FileType::Directory {
            reader.structure = Structure::Directory;
            let position = directory::check(&mut reader, inode, &mut self.recorder, index)?;
            if let directory::Position::Below(parent) = position {
                self.totals.directories.push((number, parent));
            }
        } else if file_type == FileType::Symlink {
            reader.structure = Structure::Symlink;
            let target = reader.read_symlink(inode).ok()??;
            _ = reader.accept(
                require(!target.contains(&0), "target", 0u8, "no NUL byte")
                    .says("the target contains a NUL byte"),
            );
        }
        attributes_whole?;

        let metadata = inode.has(Flags::METADATA);
        self.recorder.inode(InodeFacts {
            inode: number,
            file_type,
            links: inode.links(),
            metadata,
        });
        let next = inode.core().next_unlinked.get();
        if inode.links() == 0 || next != NULL32 {
            self.totals.unlinked.push(Unlinked {
                inode: number,
                next,
                links: inode.links(),
                listed: false,
            });
        }
        // The file system's own files are charged to nobody.
        if self.files.counts_quota && !metadata && !self.files.is_quota_file(number) {
            let realtime = if inode.is_realtime(Fork::Data) { data_blocks } else { 0 };
            let [more, more_realtime] = work.map_or([0; 2], |work| work.gained);
            let blocks = (owned - realtime).saturating_add_signed(more);
            self.totals.usage.add(inode, blocks, realtime.saturating_add_signed(more_realtime));
        }
        Some(())
    }

    /// Claims a fork's blocks. Returns how many it maps, and how many map those.
    #[inline]
    fn map_fork(
        &mut self,
        inode: &Inode<'_>,
        fork: Fork,
        file_type: FileType,
        blocks: &mut Blocks,
    ) -> Option<(u64, u64)> {
        let context = self.context;
        let geometry = self.context.geometry;
        let number = inode.number();
        let Scratch { data, attributes, .. } = &mut self.scratch;
        let (kept, flags) = if fork == Fork::Data { (data, 0) } else { (attributes, ATTR_FORK) };
        kept.clear();
        let format = inode.format(fork)?;
        if inode.extent_count(fork) == 0 && format != ForkFormat::MetadataBtree {
            return Some((0, 0));
        }
        let is_contents = fork == Fork::Data && file_type == FileType::Regular;
        let is_user_data = is_contents && !inode.has(Flags::METADATA);
        let mut mapped = 0;
        let mut verified = Ok(());
        let claim = |extent: Extent| {
            if !is_user_data {
                verified = verified.and_then(|()| verify_metadata_extent(&extent, is_contents));
            }
            if !is_contents {
                kept.push(extent);
            }
            let (group, start) = geometry.split_block(extent.start, inode.is_realtime(fork));
            let offset = extent.file_block | flags | if extent.unwritten { UNWRITTEN } else { 0 };
            // Only written data of a file with the reflink flag may share its blocks.
            let shareable = is_user_data && inode.has(Flags::REFLINK) && !extent.unwritten;
            self.recorder.claim(
                group,
                Claim { start, owner: number.0, offset, blocks: extent.blocks as u32, shareable },
            );
            mapped += extent.blocks;
        };
        let walked = match format {
            ForkFormat::MetadataBtree => walk_realtime_tree(context, inode, blocks)?,
            _ => context.volume.walk_extents(inode, fork, blocks, context, claim).ok()?,
        };
        if !walked.sound {
            return None;
        }
        self.verify(number, verified)?;
        for &block in &walked.blocks {
            let (group, block) = geometry.split_block(block, false);
            self.recorder.claim(group, Claim::map_block(number, block, flags));
        }
        Some((mapped, walked.blocks.len() as u64))
    }
}

fn verify_metadata_extent(extent: &Extent, is_contents: bool) -> Verified {
    require(!extent.unwritten, "extentflag", 1u8, "no unwritten extent in metadata")?;
    // Directories and attributes number their blocks in 32 bits.
    if is_contents { Ok(()) } else { at_most("startoff", extent.file_end(), 1u64 << 32) }
}

/// Verifies a realtime group's btree and finds its blocks. Its records are compared later.
fn walk_realtime_tree(
    context: &Context<'_>,
    inode: &Inode<'_>,
    blocks: &mut Blocks,
) -> Option<Walked> {
    let volume = context.volume;
    let tree = context.volume.realtime_tree(inode);
    match inode.metadata_kind()? {
        MetadataKind::RealtimeReverseMaps => {
            volume.walk_tree::<RealtimeReverseMaps>(tree, blocks, context, |_| {}).ok()
        }
        _ => volume.walk_tree::<RealtimeRefcounts>(tree, blocks, context, |_| {}).ok(),
    }
}
