//! What is said group by group: reverse maps, reservations, and unlinked inodes.

use super::{Inspector, Kind, invalid};
use crate::format::agf::Agf;
use crate::format::agi::Agi;
use crate::format::inode::{Fork, MetadataKind};
use crate::format::reverse_map::{Mapping, RealtimeReverseMaps, ReverseMaps};
use crate::format::{Features, Group, Ino, Layout, NULL32};
use crate::locate::Locate;
use crate::{Place, Result, Structure};

/// What the kernel sets aside in an AG, so that its btrees can always grow. All is in blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Reservation {
    /// The size of the AG.
    pub length: u64,
    /// What is free in it.
    pub free: u64,
    /// What the btrees may come to need.
    pub reserved: u64,
    /// What they have.
    pub used: u64,
}

/// An inode that was deleted while it was open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct UnlinkedInode {
    /// Its number.
    pub inode: Ino,
    /// Its blocks on the data device.
    pub blocks: u64,
    /// Its blocks on the realtime device.
    pub realtime_blocks: u64,
}

impl Inspector {
    fn raw_header<H: Layout>(&self, kind: Kind, structure: Structure, ag: u32) -> Result<H> {
        let header = self.header(kind, ag)?;
        let place = self.volume.header_place(structure, ag);
        if let Some(fault) = header.fault() {
            self.warn(place.corrupt(fault));
        }
        H::view(&header.bytes).copied().in_place(place)
    }

    pub(super) fn salvaged_agf(&self, ag: u32) -> Result<Agf> {
        Ok(Agf { ag: ag.into(), ..self.raw_header(Kind::Agf, Structure::Agf, ag)? })
    }

    /// Visits a group's reverse maps, in order.
    #[doc(alias = "fsmap")]
    pub fn reverse_maps(&self, group: Group, visit: impl FnMut(&Mapping)) -> Result<()> {
        if !self.geometry().has(Features::REVERSE_MAP) {
            return Err(invalid!("Filesystem does not support reverse mapping btree."));
        }
        match group {
            Group::Ag(ag) => self.volume.salvage_records::<ReverseMaps>(
                self.salvaged_agf(ag)?.reverse_maps(),
                &mut self.volume.blocks(),
                self,
                visit,
            ),
            Group::Realtime(number) => {
                let file = self.volume.metadata_file(MetadataKind::RealtimeReverseMaps, number)?;
                self.volume.salvage_records::<RealtimeReverseMaps>(
                    self.volume.realtime_tree(&file.inode()),
                    &mut self.volume.blocks(),
                    self,
                    visit,
                )
            }
        }
    }

    /// An AG's reservation.
    #[doc(alias = "agresv")]
    pub fn reservation(&self, ag: u32) -> Result<Reservation> {
        let geometry = self.geometry();
        let agf = self.salvaged_agf(ag)?;
        let length = u64::from(agf.length.get());
        let reserved = self.volume.reserved_blocks(ag, length);
        let mut used = 0;
        if geometry.has(Features::REFLINK) {
            used += u64::from(agf.refcount_blocks.get());
        }
        if geometry.has(Features::REVERSE_MAP) {
            used += u64::from(agf.rmap_blocks.get());
        }
        if geometry.has(Features::FREE_INODE_BTREE) {
            let agi = Agi { ag: ag.into(), ..self.raw_header(Kind::Agi, Structure::Agi, ag)? };
            let shape = crate::format::unverified::tree_shape::TreeShape::of::<
                crate::format::inode_chunk::ChunksWithRoom,
            >();
            self.volume.salvage_tree(
                &shape,
                agi.chunks_with_room(),
                &mut self.volume.blocks(),
                self,
                |_| {
                    used += 1;
                    Ok(())
                },
            )?;
        }
        Ok(Reservation {
            length,
            free: u64::from(agf.free_blocks.get()) + u64::from(agf.list_count.get()),
            reserved,
            used,
        })
    }

    /// An AG's 64 lists of unlinked inodes.
    #[doc(alias = "dump_iunlinked")]
    pub fn unlinked(&self, ag: u32) -> Result<Vec<Vec<UnlinkedInode>>> {
        let agi: Agi = self.raw_header(Kind::Agi, Structure::Agi, ag)?;
        Ok(agi.unlinked.iter().map(|head| self.unlinked_list(ag, head.get())).collect())
    }

    fn unlinked_list(&self, ag: u32, mut next: u32) -> Vec<UnlinkedInode> {
        let mut list = Vec::new();
        let mut seen = foldhash::HashSet::default();
        while next != NULL32 {
            let number = self.geometry().join_inode(ag, next);
            let valid = self.geometry().is_valid_ag_inode(ag, next) && seen.insert(next);
            let linked = crate::format::verify::fault::require(
                valid,
                "unlinked",
                next,
                "an inode of this AG that the list has only once",
            );
            let read =
                linked.in_place(Place::in_group(Structure::Agi, Group::Ag(ag))).and_then(|()| {
                    self.with_inode(number, |inode| {
                        let extents = if inode.is_realtime(Fork::Data) {
                            self.extents_of(inode, Fork::Data)?
                        } else {
                            Vec::new()
                        };
                        let realtime_blocks = extents.iter().map(|extent| extent.blocks).sum();
                        let blocks = inode.core().blocks.get().saturating_sub(realtime_blocks);
                        list.push(UnlinkedInode { inode: number, blocks, realtime_blocks });
                        Ok(inode.core().next_unlinked.get())
                    })
                });
            next = read.map_err(|error| self.warn(error)).unwrap_or(NULL32);
        }
        list
    }
}
