//! Names what a device holds when it does not start with an XFS superblock.

use crate::Foreign;
use crate::advice::Container;
use crate::device::{Device, read_vec};

/// What a signature says about where an XFS could be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The device is a file of some format, and no disk.
    File,
    /// Another user of the disk. It may have been written over an XFS.
    Other,
    /// It may hold an XFS.
    Container(Container),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Identity {
    pub foreign: Foreign,
    /// What it is, in a few words.
    pub name: &'static str,
    pub kind: Kind,
}

const fn packed(name: &'static str, container: Container) -> Identity {
    Identity { foreign: Foreign::Compressed(name), name, kind: Kind::Container(container) }
}

const fn virtual_disk(name: &'static str) -> Identity {
    let kind = Kind::Container(Container::VirtualDisk);
    Identity { foreign: Foreign::VirtualDisk(name), name, kind }
}

const fn other(name: &'static str) -> Identity {
    Identity { foreign: Foreign::Other(name), name, kind: Kind::Other }
}

const fn advised(name: &'static str, with_advice: &'static str, kind: Kind) -> Identity {
    Identity { foreign: Foreign::Other(with_advice), name, kind }
}

const METADUMP: Identity =
    advised("an XFS metadump", "an XFS metadump, which `Devices::detect` opens", Kind::File);
const ISO_IMAGE: &str = "an ISO 9660 image";
const TABLE: Identity =
    Identity { foreign: Foreign::Partitioned, name: "a partition table", kind: Kind::Other };
pub(crate) const REALTIME_SECTION: Identity = advised(
    "an XFS realtime section",
    "an XFS realtime section; give the data device, and this as its realtime device",
    Kind::File,
);
pub(crate) const ARRAY_MEMBER: Identity = advised(
    "a member of an md RAID array",
    "a member of an md RAID array, so give the assembled array",
    Kind::Container(Container::Array),
);
const LVM: Identity = advised(
    "an LVM physical volume",
    "an LVM physical volume; give a logical volume",
    Kind::Container(Container::Lvm),
);
const MD_MAGIC: &[u8] = b"\xfc\x4e\x2b\xa9";

const SIGNATURES: &[(u64, &[u8], Identity)] = &[
    (0, b"\x28\xb5\x2f\xfd", packed("zstd", Container::Compressed("zstd"))),
    (0, b"\x1f\x8b\x08", packed("gzip", Container::Compressed("gzip"))),
    (0, b"\xfd7zXZ\0", packed("xz", Container::Compressed("xz"))),
    (0, b"BZh", packed("bzip2", Container::Compressed("bzip2"))),
    (0, b"\x04\x22\x4d\x18", packed("lz4", Container::Compressed("lz4"))),
    (0, b"PK\x03\x04", packed("zip", Container::Archive)),
    (0, b"7z\xbc\xaf\x27\x1c", packed("7z", Container::Archive)),
    (0, b"QFI\xfb", virtual_disk("qcow2")),
    (0, b"QED\0", virtual_disk("QED")),
    (0, b"KDMV", virtual_disk("VMDK")),
    (0, b"# Disk DescriptorFile", virtual_disk("VMDK")),
    (0, b"vhdxfile", virtual_disk("VHDX")),
    (0, b"conectix", virtual_disk("VHD")),
    (64, b"\x7f\x10\xda\xbe", virtual_disk("VDI")),
    (
        0,
        b"EVF\x09",
        advised(
            "an EnCase image",
            "an EnCase image; use ewfmount",
            Kind::Container(Container::Encase),
        ),
    ),
    (
        0,
        b"partclone-image",
        advised(
            "a partclone image",
            "a partclone image, as Clonezilla makes them, so restore it with partclone.restore first",
            Kind::Container(Container::Backup),
        ),
    ),
    (
        0,
        b"xFSdump0",
        advised(
            "an xfsdump archive",
            "an xfsdump archive, which only xfsrestore reads",
            Kind::File,
        ),
    ),
    (
        0,
        b"FsCh",
        advised(
            "an FSArchiver archive",
            "an FSArchiver archive, so restore it with fsarchiver first",
            Kind::Container(Container::Backup),
        ),
    ),
    (
        0,
        b"RDSK",
        advised(
            "an Amiga partition table",
            "an Amiga partition table, so give one of its partitions",
            Kind::Container(Container::Partitions),
        ),
    ),
    (
        0,
        b"\xc9\xc2\xd4\xc1",
        advised(
            "an AIX volume group",
            "an AIX volume group, so give one of its volumes",
            Kind::Container(Container::Partitions),
        ),
    ),
    (0, b"XFSM", METADUMP),
    (0, b"XMD2", METADUMP),
    (
        0,
        b"\xfe\xed\xba\xbe",
        advised(
            "an external XFS log",
            "an external XFS log; give the data device, and this as its log",
            Kind::File,
        ),
    ),
    (0, b"Frog", REALTIME_SECTION),
    (
        0,
        b"LUKS\xba\xbe",
        advised(
            "a LUKS volume",
            "a LUKS volume; open it with cryptsetup",
            Kind::Container(Container::Luks),
        ),
    ),
    (
        0,
        b"dmvdo001",
        advised("a VDO volume", "a VDO volume; start it first", Kind::Container(Container::Lvm)),
    ),
    (0, b"LABELONE", LVM),
    (512, b"LABELONE", LVM),
    (0, MD_MAGIC, ARRAY_MEMBER),
    (4096, MD_MAGIC, ARRAY_MEMBER),
    (
        516,
        b"!Stra0tis",
        advised(
            "a member of a Stratis pool",
            "a member of a Stratis pool",
            Kind::Container(Container::Stratis),
        ),
    ),
    (
        4120,
        b"\xc6\x85\x73\xf6\x4e\x1a\x45\xca",
        advised(
            "a bcache device",
            "a bcache device; give /dev/bcacheN",
            Kind::Container(Container::Bcache),
        ),
    ),
    (
        257,
        b"ustar",
        advised(
            "a tar archive",
            "a tar archive; unpack it first",
            Kind::Container(Container::Archive),
        ),
    ),
    (3, b"-FVE-FS-", other("a BitLocker volume")),
    (0, b"bluestore block device", other("Ceph BlueStore")),
    (32, b"NXSB", other("APFS")),
    (1024, b"\xe2\xe1\xf5\xe0", other("EROFS")),
    (32768, b"JFS1", other("JFS")),
    (65588, b"ReIsEr", other("ReiserFS")),
    (3, b"NTFS    ", other("NTFS")),
    (3, b"EXFAT   ", other("exFAT")),
    (54, b"FAT1", other("FAT")),
    (82, b"FAT32   ", other("FAT")),
    (65600, b"_BHRfS_M", other("btrfs")),
    (1024, b"\x10\x20\xf5\xf2", other("F2FS")),
    (0, b"hsqs", other("squashfs")),
    (4086, b"SWAPSPACE2", other("swap space")),
    (65526, b"SWAPSPACE2", other("swap space")),
    (32769, b"CD001", other(ISO_IMAGE)),
    (512, b"EFI PART", TABLE),
    (4096, b"EFI PART", TABLE),
];

/// How much of a device's start holds all of those.
const HEAD: u64 = 68 << 10;

/// `has_ag_header` says that the sectors behind the first are still those of an XFS. Two bytes are
/// then too weak to be taken for ext4.
pub(crate) fn identify(device: &dyn Device, has_ag_header: bool) -> Option<Identity> {
    if device.size() == 0 {
        return Some(Identity { foreign: Foreign::Empty, name: "nothing", kind: Kind::File });
    }
    let head = read_vec(device, 0, device.size().min(HEAD) as usize).ok();
    let holds = |offset: u64, signature: &[u8]| match &head {
        Some(head) => head.get(offset as usize..).is_some_and(|it| it.starts_with(signature)),
        None => read_vec(device, offset, signature.len()).is_ok_and(|found| found == signature),
    };
    let has_partition = || (0..4).any(|slot| !holds(446 + 16 * slot + 12, &[0; 4]));
    match SIGNATURES.iter().find(|(offset, signature, _)| holds(*offset, signature)) {
        Some(&(_, _, identity)) => Some(identity),
        None if !has_ag_header && holds(1080, b"\x53\xef") => Some(other("ext2, ext3 or ext4")),
        None => (holds(510, b"\x55\xaa") && has_partition()).then_some(TABLE),
    }
}

pub(crate) fn starts_as_xfs(device: &dyn Device) -> bool {
    crate::device::read_vec(device, 0, 4).is_ok_and(|magic| magic == b"XFSB")
}

/// Whether the first sector is the boot sector of a file system, which ends just as an MBR does.
pub(crate) fn has_boot_sector(device: &dyn Device) -> bool {
    let Ok(sector) = read_vec(device, 0, 512) else { return false };
    let names: [(usize, &[u8]); 5] =
        [(3, b"NTFS"), (3, b"EXFAT"), (3, b"-FVE-FS-"), (54, b"FAT1"), (82, b"FAT32")];
    names.iter().any(|(at, name)| sector[*at..].starts_with(name))
}

/// Firmware RAID keeps its signature this many bytes before the end of a disk.
const AT_THE_END: &[(u64, &[u8], &str)] = &[
    (1024, b"Intel Raid ISM Cfg Sig. ", "Intel firmware RAID"),
    (512, b"\xde\x11\xde\x11", "DDF firmware RAID"),
    (512, b"\x11\xde\x11\xde", "DDF firmware RAID"),
    (1024, b"NVIDIA", "NVIDIA firmware RAID"),
    (512, b"$XIDE$", "LSI firmware RAID"),
    (256, b"DPTM", "Adaptec firmware RAID"),
    (11 * 512, b"\xf3\x16\x78\x5a", "HighPoint firmware RAID"),
    (63 * 512, b"Promise Technology, Inc.", "Promise firmware RAID"),
];

/// What else blkid would see on a device that starts with an XFS superblock.
pub(crate) fn second_signature(device: &dyn Device) -> Option<&'static str> {
    const TAIL: u64 = 32 << 10;
    let tail = read_vec(device, (device.size() / 512 * 512).checked_sub(TAIL)?, TAIL as usize)
        .unwrap_or_default();
    let is_there = |(before, signature, _): &&(u64, &[u8], &str)| {
        tail.get((TAIL - before) as usize..).is_some_and(|it| it.starts_with(signature))
    };
    let in_head =
        || identify(device, true).filter(|it| it.foreign != Foreign::Partitioned).map(|it| it.name);
    AT_THE_END.iter().find(is_there).map(|(.., name)| *name).or_else(in_head)
}
