//! What can be said against a structure from its own bytes.

use super::Object;
use crate::db::{Kind, fields};
use crate::format::agf::Agf;
use crate::format::agi::Agi;
use crate::format::attr_leaf::AttrLeaf;
use crate::format::dir_data::DataBlock;
use crate::format::dir_free::FreeBlock;
use crate::format::dir_leaf::Leaf;
use crate::format::hash_tree::HashNode;
use crate::format::inode::Inode;
use crate::format::quota::{QuotaKind, QuotaRecord};
use crate::format::realtime::{self, RealtimeSuperblock, Words};
use crate::format::superblock::Superblock;
use crate::format::unverified::block_form::Form;
use crate::format::v5::checksum;
use crate::format::v5::stamp::sealed;
use crate::format::verify::fault::{Verified, at_most, between, equal, magic, require};
use crate::format::{Code, Fault, Geometry, Group, Ino, Layout, NULL32, Origin, agfl, remote};

impl Object {
    /// The first fault that the kernel would refuse the structure for when it reads it.
    ///
    /// That is less than the check finds: nothing that takes another structure to see.
    pub fn fault(&self) -> Option<Fault> {
        let for_the_check = |fault: &Fault| match self.kind {
            Kind::Agf | Kind::Agi => {
                let is_root =
                    self.tree().is_ok_and(|tree| fields::is_tree_root(&tree, fault.field));
                fault.code == Code::WrongCount || is_root
            }
            Kind::Attributes => fault.code == Code::WrongCount || fault.code == Code::BadIndex,
            _ => false,
        };
        self.verify().err().filter(|fault| !for_the_check(fault))
    }

    fn ag(&self) -> u32 {
        let ag_bytes = self.geometry.bytes(self.geometry.ag_blocks.into());
        u32::try_from(self.offset() / ag_bytes).unwrap_or(u32::MAX)
    }

    /// The owner is taken on trust unless it is an AG.
    fn origin(&self) -> Origin {
        let claimed = self.tree().ok().and_then(|tree| fields::owner(&tree, &self.bytes));
        let in_ag = self.kind.tree().is_some_and(|shape| !shape.in_inode);
        Origin::new(self.sector(), if in_ag { self.ag().into() } else { claimed.unwrap_or(0) })
    }

    fn verify(&self) -> Verified {
        let bytes = &self.bytes[..];
        let geometry = &self.geometry;
        if let Some(shape) = self.kind.tree() {
            return (shape.verify)(bytes, geometry, self.origin());
        }
        if let Some(form) = self.form() {
            return self.verify_block(form);
        }
        match self.kind {
            Kind::Superblock => verify_superblock(bytes),
            Kind::Agf => {
                let agf = Agf::view(bytes)?;
                between("freeblks", agf.free_blocks, agf.longest, agf.length)?;
                at_most("flcount", agf.list_count, geometry.agfl_slots())?;
                at_most("btreeblks", agf.btree_blocks, agf.length)?;
                at_most("rmapblocks", agf.rmap_blocks, agf.length)?;
                at_most("refcntblocks", agf.refcount_blocks, agf.length)?;
                Agf::parse(bytes, geometry, self.ag()).map(drop)
            }
            Kind::Agi => {
                let heads = Agi::parse(bytes, geometry, self.ag())?.unlinked;
                heads.iter().try_for_each(|head| self.verify_ag_inode("unlinked", head.get()))
            }
            Kind::Agfl if geometry.is_v5() => {
                let empty = Agf { ag: self.ag().into(), ..zerocopy::FromZeros::new_zeroed() };
                agfl::Agfl::parse(bytes, geometry, &empty).map(drop)
            }
            Kind::Inode => {
                let inode = Inode::parse(bytes, geometry, self.inode.unwrap_or(Ino(0))).or_else(
                    |fault| match fault.code {
                        Code::WrongAddress => Inode::view(bytes, geometry, Ino(0)),
                        _ => Err(fault),
                    },
                )?;
                self.verify_ag_inode("next_unlinked", inode.core().next_unlinked.get())
            }
            Kind::Quota => {
                let record = QuotaRecord::view(bytes)?;
                let kind = QuotaKind::ALL.into_iter().find(|&kind| record.kind & 7 == kind as u8);
                QuotaRecord::parse(
                    bytes,
                    geometry,
                    kind.unwrap_or(QuotaKind::User),
                    record.id.get(),
                )
                .map(drop)
            }
            Kind::Symlink if geometry.is_v5() => {
                self.verify_piece(remote::SYMLINK_MAGIC, remote::MAX_SYMLINK as u64)
            }
            Kind::GroupBitmap => {
                Words::parse(bytes, geometry, self.origin(), realtime::BITMAP_MAGIC).map(drop)
            }
            Kind::GroupSummary => {
                Words::parse(bytes, geometry, self.origin(), realtime::SUMMARY_MAGIC).map(drop)
            }
            Kind::RealtimeSuperblock => {
                let sb = RealtimeSuperblock::view(bytes)?;
                magic("magicnum", sb.magic, realtime::SUPERBLOCK_MAGIC)?;
                checksum::verify(bytes, &sb.crc)
            }
            _ => Ok(()),
        }
    }

    fn verify_block(&self, form: Form) -> Verified {
        let bytes = &self.bytes[..];
        let geometry = &self.geometry;
        let origin = self.origin();
        match form {
            Form::DirSingle | Form::DirData => {
                DataBlock::parse(bytes, geometry, origin, form == Form::DirSingle).map(drop)
            }
            Form::DirSingleLeaf | Form::DirLeaf => {
                Leaf::parse(bytes, geometry, origin, form == Form::DirSingleLeaf).map(drop)
            }
            Form::DirFree => FreeBlock::parse(bytes, geometry, origin).map(drop).or_else(|fault| {
                match fault.code {
                    Code::WrongCount => Ok(()),
                    _ => Err(fault),
                }
            }),
            Form::Node => HashNode::parse(bytes, geometry, origin).map(drop).or_else(|fault| {
                match fault.code {
                    Code::OutOfOrder => Ok(()),
                    _ => Err(fault),
                }
            }),
            Form::AttrLeaf => AttrLeaf::parse(bytes, geometry, origin).map(drop),
            Form::AttrValue if !geometry.is_v5() => Ok(()),
            Form::AttrValue => {
                self.verify_piece(remote::ATTR_MAGIC, crate::format::attr::MAX_VALUE.into())
            }
        }
    }

    fn verify_piece(&self, kind: u32, longest: u64) -> Verified {
        let header = remote::Header::view(&self.bytes)?;
        magic("magic", header.magic, kind)?;
        sealed(&self.bytes, &header.crc, &header.uuid, &self.geometry)?;
        equal("bno", header.sector, self.sector().0)?;
        require(header.owner.get() != 0, "owner", 0u8, "an inode")?;
        at_most("bytes", u64::from(header.offset.get()) + u64::from(header.bytes.get()), longest)
    }

    fn verify_ag_inode(&self, field: &'static str, inode: u32) -> Verified {
        let in_range = self.geometry.is_valid_ag_inode(self.ag(), inode);
        let exists = self.geometry.group_blocks(Group::Ag(self.ag())) > 0;
        require(inode == NULL32 || exists && in_range, field, inode, "null, or an inode of this AG")
    }
}

fn verify_superblock(sector: &[u8]) -> Verified {
    let sb = Superblock::parse(sector)?;
    Geometry::new(sb)?;
    at_most("imax_pct", sb.max_inode_percent, 100u8)?;
    at_most("fdblocks", sb.free_blocks, sb.data_blocks)?;
    at_most("ifree", sb.free_inodes, sb.inode_count)?;
    equal("shared_vn", sb.shared_version, 0u8)?;
    sb.features()
        .unknown()
        .map_or(Ok(()), |(word, bits)| require(false, word, bits, "only features that are known"))
}
