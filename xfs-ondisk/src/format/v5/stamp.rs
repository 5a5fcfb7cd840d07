//! Verifies the fields by which a v5 block describes itself.

use super::checksum;
use crate::format::verify::fault::{Fault, Refine, Verified, equal};
use crate::format::{Be64, Code, Geometry, Le32, Sector, Uuid, Value};

/// Where a block was read, and for whom. A v5 block must say the same of itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    /// The block's first 512-byte sector on the data device.
    pub sector: u64,
    /// The inode that it belongs to, or else the AG.
    pub owner: u64,
}

impl Origin {
    #[inline]
    pub(crate) fn new(sector: Sector, owner: u64) -> Self {
        Self { sector: sector.0, owner }
    }
}

/// A block's own account of itself.
pub(crate) struct Stamp<'a> {
    pub crc: &'a Le32,
    pub uuid: &'a Uuid,
    pub sector: Be64,
    pub owner: u64,
}

impl Stamp<'_> {
    pub(crate) fn verify(&self, block: &[u8], geometry: &Geometry, origin: Origin) -> Verified {
        sealed(block, self.crc, self.uuid, geometry)?;
        equal("bno", self.sector, origin.sector).code(Code::WrongAddress)?;
        equal("owner", self.owner, origin.owner).code(Code::WrongOwner)
    }
}

/// Verifies the checksum and the UUID.
#[inline]
pub(crate) fn sealed(block: &[u8], crc: &Le32, uuid: &Uuid, geometry: &Geometry) -> Verified {
    checksum::verify(block, crc)?;
    same_uuid("uuid", uuid, &geometry.metadata_uuid)
}

#[inline]
pub(crate) fn same_uuid(field: &'static str, found: &Uuid, expected: &Uuid) -> Verified {
    if found == expected {
        return Ok(());
    }
    Err(Fault::new(Code::WrongUuid, field, Value::Uuid(*found), Value::Uuid(*expected)))
}
