//! What all forms of directory share: entries, names, and the three address spaces.
//!
//! A directory changes its form as it grows:
//!
//! | Form | Entries are in | Hash index is in | Free-space table is in |
//! |---|---|---|---|
//! | Short form | The inode | None | None |
//! | Block | One block | The end of that block | None |
//! | Leaf | Several data blocks | One leaf block | The end of that leaf |
//! | Node | Several data blocks | A tree of nodes and leaves | Free-index blocks |
//!
//! All three kinds of block are in the directory's data fork, at file offsets of 0, 32 GiB and 64 GiB.
//! Only the data blocks hold names. The other two can be rebuilt from them.

use super::inode::FileType;
use super::v5::stamp::Stamp;
use super::verify::fault::{Fault, Verified, at_least, between, magic};
use super::{Be32, Be64, Features, Geometry, Ino, Layout, Le32, Lsn, Origin, Uuid, hash_tree};

/// A directory keeps its entries, its hash index and its free-space index this far apart.
pub(crate) const SPACE_BYTES: u64 = 1 << 35;

impl Geometry {
    /// The block of a directory where its hash index starts.
    pub fn dir_leaf_block(&self) -> u64 {
        SPACE_BYTES >> self.block_log
    }

    /// The block of a directory where its free-space index starts.
    pub fn dir_free_block(&self) -> u64 {
        self.dir_leaf_block().saturating_mul(2)
    }

    /// The hash by which a directory indexes `name`.
    #[inline]
    pub fn dir_hash(&self, name: &[u8]) -> u32 {
        if self.has(Features::CASE_INSENSITIVE) {
            hash_tree::folded_name_hash(name)
        } else {
            hash_tree::name_hash(name)
        }
    }
}

layout! {
    /// How a v5 data or free-index block starts.
    #[doc(alias = "xfs_dir3_blk_hdr")]
    BlockHeader (48) {
        magic: Be32 = "magic" Hex,
        crc: Le32 = "crc" Checksum,
        sector: Be64 = "bno" Pointer,
        lsn: Be64 = "lsn" Hex,
        uuid: Uuid = "uuid" Uuid,
        owner: Be64 = "owner" Pointer,
    }
}

pub(crate) fn header_size(geometry: &Geometry) -> usize {
    geometry.by_version(size_of::<Be32>(), size_of::<BlockHeader>())
}

/// Verifies the start of a block whose magic numbers on v4 and v5 are `magics`.
pub(super) fn verify_header(
    block: &[u8],
    geometry: &Geometry,
    origin: Origin,
    magics: [u32; 2],
) -> Verified<Lsn> {
    between("length", block.len(), geometry.dir_block_size, geometry.dir_block_size)?;
    let header = BlockHeader::view(block)?;
    magic("magic", header.magic, magics[usize::from(geometry.is_v5())])?;
    if !geometry.is_v5() {
        return Ok(Lsn::NONE);
    }
    let stamp = Stamp {
        crc: &header.crc,
        uuid: &header.uuid,
        sector: header.sector,
        owner: header.owner.get(),
    };
    stamp.verify(block, geometry, origin)?;
    Ok(Lsn(header.lsn.get()))
}

/// A name in a directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry<'a> {
    /// The name.
    pub name: &'a [u8],
    /// The inode that it leads to.
    pub inode: Ino,
    /// The type of that inode, where the entry tells it.
    pub file_type: Option<FileType>,
    /// Where it lies in its data block, or would lie, in bytes.
    pub offset: u32,
}

impl Entry<'_> {
    /// Whether it is `.` or `..`.
    #[inline]
    pub fn is_dot(&self) -> bool {
        matches!(self.name, b"." | b"..")
    }
}

/// Decodes the byte after a name, which `bytes` holds if entries have types.
#[inline]
pub(super) fn entry_type(field: &'static str, bytes: &[u8]) -> Verified<Option<FileType>> {
    let Some(&number) = bytes.first() else { return Ok(None) };
    between(field, number, FileType::Regular as u8, FileType::Symlink as u8)?;
    Ok(FileType::from_entry(number))
}

#[inline]
pub(crate) fn verify_name(field: &'static str, name: &[u8]) -> Verified {
    at_least(field, name.len(), 1u8)?;
    // No early exit, so that this compiles to vector instructions.
    let is_bad =
        |part: &[u8]| part.iter().fold(false, |bad, &byte| bad | (byte == 0) | (byte == b'/'));
    // The last eight bytes overlap those before, so that no loop over single bytes is left.
    let has_bad_byte = match name.last_chunk::<8>() {
        Some(last) => is_bad(last) || name.as_chunks::<8>().0.iter().any(|it| is_bad(it)),
        None => is_bad(name),
    };
    if has_bad_byte {
        return Err(Fault::text(field, "a slash or NUL byte", "a file name")
            .says("a file name contains a slash or a NUL byte"));
    }
    Ok(())
}
