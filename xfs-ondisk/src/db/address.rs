//! The ways to say where something is on the data device.

use super::invalid;
use crate::Result;
use crate::format::{FsBlock, Geometry, Group, Ino};

/// A kind of address, or a part of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AddressForm {
    /// A block within its AG.
    AgBlock,
    /// An inode within its AG.
    AgInode,
    /// An AG.
    Ag,
    /// A byte within its sector.
    SectorOffset,
    /// A byte within its block.
    BlockOffset,
    /// A byte of the device.
    Byte,
    /// A sector of 512 bytes.
    Sector,
    /// A block number.
    Block,
    /// An inode number.
    Inode,
    /// An inode within its block.
    InodeIndex,
    /// A byte within its inode.
    InodeOffset,
}

use AddressForm::*;

impl AddressForm {
    pub(super) const NAMES: [(Self, &[&str]); 11] = [
        (AgBlock, &["agblock", "agbno"]),
        (AgInode, &["agino", "aginode"]),
        (Ag, &["agnumber", "agno"]),
        (SectorOffset, &["bboff", "daddroff"]),
        (BlockOffset, &["blkoff", "fsboff", "agboff"]),
        (Byte, &["byte", "fsbyte"]),
        (Sector, &["daddr", "bb"]),
        (Block, &["fsblock", "fsb", "fsbno"]),
        (Inode, &["ino", "inode"]),
        (InodeIndex, &["inoidx", "offset"]),
        (InodeOffset, &["inooff", "inodeoff"]),
    ];

    /// The form that xfs_db calls `name`.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::NAMES.iter().find(|(_, names)| names.contains(&name)).map(|&(form, _)| form)
    }

    /// Whether both can be parts of one address.
    pub(super) fn goes_with(self, other: Self) -> bool {
        let refines = |coarse, fine| match coarse {
            Ag => matches!(
                fine,
                AgBlock | AgInode | SectorOffset | BlockOffset | InodeIndex | InodeOffset
            ),
            AgBlock | Block => {
                matches!(fine, SectorOffset | BlockOffset | InodeIndex | InodeOffset)
            }
            AgInode | Inode | InodeIndex => fine == InodeOffset,
            Sector => fine == SectorOffset,
            _ => false,
        };
        refines(self, other) || refines(other, self)
    }
}

impl Geometry {
    /// Adds up the parts of an address, and says it in another form. It need not lie on the device.
    pub fn convert(&self, parts: &[(AddressForm, u64)], wanted: AddressForm) -> Result<u64> {
        let ag_bytes = self.bytes(self.ag_blocks.into());
        let inode_size = u64::from(self.inode_size);
        let mut byte = 0u64;
        for (index, &(form, number)) in parts.iter().enumerate() {
            if let Some((other, _)) =
                parts[..index].iter().find(|(other, _)| !other.goes_with(form))
            {
                return Err(invalid!("{form:?} and {other:?} are not parts of one address"));
            }
            byte = byte.saturating_add(match form {
                SectorOffset | BlockOffset | Byte | InodeOffset => number,
                AgBlock => self.bytes(number),
                AgInode | InodeIndex => number.saturating_mul(inode_size),
                Ag => number.saturating_mul(ag_bytes),
                Sector => number.saturating_mul(crate::format::Sector::BYTES),
                Block => self.block_offset(FsBlock(number)),
                Inode => self.inode_offset(Ino(number)),
            });
        }
        let ag = u32::try_from(byte / ag_bytes).ok().filter(|&ag| ag < u32::MAX && byte < u64::MAX);
        let ag = ag.ok_or_else(|| invalid!("the address is too large"))?;
        let within = byte % ag_bytes;
        Ok(match wanted {
            AgBlock => within >> self.block_log,
            AgInode => within / inode_size,
            Ag => ag.into(),
            SectorOffset => byte % crate::format::Sector::BYTES,
            BlockOffset => byte % self.bytes(1),
            Byte => byte,
            Sector => byte / crate::format::Sector::BYTES,
            Block => self.join_block(Group::Ag(ag), within >> self.block_log).0,
            Inode => self.join_inode(ag, (within / inode_size) as u32).0,
            InodeIndex => byte % self.bytes(1) / inode_size,
            InodeOffset => byte % inode_size,
        })
    }
}
