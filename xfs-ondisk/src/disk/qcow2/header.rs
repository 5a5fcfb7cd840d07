//! The header of a qcow2 image.

use crate::device::{Device, read_vec};
use crate::format::Sector;
use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout};

pub(super) const MAGIC: &[u8] = b"QFI\xfb";

const MARKED_CORRUPT: u64 = 1 << 1;
const EXTERNAL_DATA: u64 = 1 << 2;
const HAS_COMPRESSION_TYPE: u64 = 1 << 3;
const SUBCLUSTERS: u64 = 1 << 4;
/// The lowest only says that the reference counts are stale, and reading needs none.
const KNOWN_FEATURES: u64 = 0x1f;
const BACKING_FORMAT_EXTENSION: u32 = 0xe279_2aca;

#[derive(FromBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Raw {
    _magic: U32,
    version: U32,
    backing_name_offset: U64,
    backing_name_length: U32,
    cluster_bits: U32,
    size: U64,
    encryption: U32,
    top_entries: U32,
    top_offset: U64,
    _refcounts_and_snapshots: [u8; 24],
    // The rest is only in version 3.
    incompatible_features: U64,
    _other_features: [u8; 20],
    length: U32,
    compression: u8,
}

pub(super) struct Header {
    /// Of the virtual disk.
    pub size: u64,
    pub cluster_bits: u32,
    pub top_offset: u64,
    pub top_entries: u32,
    pub has_subclusters: bool,
    pub uses_zstd: bool,
    pub backing_name: Option<Vec<u8>>,
    /// Then its contents are the guest's, and must not be taken for another header.
    pub is_backing_raw: bool,
}

impl Header {
    /// The error says what the image is, or has.
    pub(super) fn read(image: &dyn Device) -> Result<Self, String> {
        let unreadable = |error| format!("has a header that cannot be read: {error}");
        let bytes = read_vec(image, 0, Sector::LEN).map_err(unreadable)?;
        let (raw, _) = Raw::ref_from_prefix(&bytes).map_err(|_| "is too short")?;
        let (features, length) = match raw.version.get() {
            2 => (0, 72),
            3 => (raw.incompatible_features.get(), raw.length.get() as usize),
            version => {
                return Err(format!(
                    "has version {version}; convert it with `qemu-img convert -O raw`"
                ));
            }
        };
        let compression = if features & HAS_COMPRESSION_TYPE == 0 { 0 } else { raw.compression };
        let refusals = [
            (raw.encryption != 0, "is encrypted; convert it with `qemu-img convert -O raw`"),
            (
                features & MARKED_CORRUPT != 0,
                "is marked as corrupt; run `qemu-img check -r all` on a copy",
            ),
            (
                features & EXTERNAL_DATA != 0,
                "keeps its data in another file; convert it with `qemu-img convert -O raw`",
            ),
            (
                features & !KNOWN_FEATURES != 0 || compression > 1,
                "has an unknown feature; convert it with `qemu-img convert -O raw`",
            ),
            (!(9..=21).contains(&raw.cluster_bits.get()), "has an impossible cluster size"),
            (raw.size.get() > i64::MAX as u64, "has an impossible size"),
            (
                raw.backing_name_offset != 0 && raw.backing_name_length > 1023,
                "has a backing file whose name is too long",
            ),
        ];
        if let Some((_, why)) = refusals.into_iter().find(|(applies, _)| *applies) {
            return Err(why.into());
        }
        let backing_name = match (raw.backing_name_offset.get(), raw.backing_name_length.get()) {
            (0, _) | (_, 0) => None,
            (offset, length) => Some(read_vec(image, offset, length as usize).map_err(unreadable)?),
        };
        Ok(Self {
            size: raw.size.get(),
            cluster_bits: raw.cluster_bits.get(),
            top_offset: raw.top_offset.get(),
            top_entries: raw.top_entries.get(),
            has_subclusters: features & SUBCLUSTERS != 0,
            uses_zstd: compression == 1,
            backing_name,
            is_backing_raw: bytes.get(length..).and_then(backing_format) == Some(b"raw"),
        })
    }
}

/// Extensions follow the header: each a type, a length, and contents padded to 8 bytes.
fn backing_format(mut extensions: &[u8]) -> Option<&[u8]> {
    loop {
        let ([kind, length], rest) = <[U32; 2]>::read_from_prefix(extensions).ok()?;
        let contents = rest.get(..length.get() as usize)?;
        match kind.get() {
            0 => return None,
            BACKING_FORMAT_EXTENSION => return Some(contents),
            _ => extensions = rest.get(contents.len().next_multiple_of(8)..)?,
        }
    }
}
