//! Names what a device holds when it does not start with an XFS superblock.

use super::Device;
use crate::Foreign;

const METADUMP: Foreign = Foreign::Other("an XFS metadump, which `Devices::detect` opens");

const SIGNATURES: &[(u64, &[u8], Foreign)] = &[
    (0, b"\x28\xb5\x2f\xfd", Foreign::Compressed("zstd")),
    (0, b"\x1f\x8b\x08", Foreign::Compressed("gzip")),
    (0, b"\xfd7zXZ\0", Foreign::Compressed("xz")),
    (0, b"BZh", Foreign::Compressed("bzip2")),
    (0, b"\x04\x22\x4d\x18", Foreign::Compressed("lz4")),
    (0, b"PK\x03\x04", Foreign::Compressed("zip")),
    (0, b"QFI\xfb", Foreign::VirtualDisk("qcow2")),
    (0, b"KDMV", Foreign::VirtualDisk("VMDK")),
    (0, b"vhdxfile", Foreign::VirtualDisk("VHDX")),
    (0, b"XFSM", METADUMP),
    (0, b"XMD2", METADUMP),
    (
        0,
        b"\xfe\xed\xba\xbe",
        Foreign::Other("an external XFS log; give the data device, and this as its log"),
    ),
    (
        0,
        b"Frog",
        Foreign::Other(
            "an XFS realtime section; give the data device, and this as its realtime device",
        ),
    ),
    (0, b"LUKS\xba\xbe", Foreign::Other("a LUKS volume; open it with cryptsetup")),
    (512, b"LABELONE", Foreign::Other("an LVM physical volume; give a logical volume")),
    (4096, b"\xfc\x4e\x2b\xa9", Foreign::Other("a member of an md array; give the array")),
    (257, b"ustar", Foreign::Other("a tar archive; unpack it first")),
    (3, b"NTFS    ", Foreign::Other("NTFS")),
    (65600, b"_BHRfS_M", Foreign::Other("btrfs")),
    (4086, b"SWAPSPACE2", Foreign::Other("swap space")),
    (512, b"EFI PART", Foreign::Partitioned),
    (4096, b"EFI PART", Foreign::Partitioned),
];

/// Two bytes are too weak to trust alone, so these also need the absence of an AGF.
const WEAK_SIGNATURES: &[(u64, &[u8], Foreign)] =
    &[(1080, b"\x53\xef", Foreign::Other("ext2, ext3 or ext4"))];

pub(super) fn identify(device: &dyn Device, has_ag_header: bool) -> Option<Foreign> {
    let holds = |offset: u64, signature: &[u8]| {
        let mut found = vec![0; signature.len()];
        device.read_at(offset, &mut found).is_ok() && found == signature
    };
    let weak = if has_ag_header { &[] } else { WEAK_SIGNATURES };
    let known =
        SIGNATURES.iter().chain(weak).find(|(offset, signature, _)| holds(*offset, signature));
    let has_partition = || (0..4).any(|slot| !holds(446 + 16 * slot + 4, &[0]));
    match known {
        Some(&(_, _, foreign)) => Some(foreign),
        None if device.size() == 0 => Some(Foreign::Empty),
        None => (holds(510, b"\x55\xaa") && has_partition()).then_some(Foreign::Partitioned),
    }
}
