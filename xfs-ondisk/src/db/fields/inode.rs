//! An inode: its core, and what its forks hold.

use super::node::{Decoding, Link, Look, Members, Node, one, some};
use super::{attributes, directory, trees};
use crate::db::Kind;
use crate::format::extent::PackedExtent;
use crate::format::inode::{
    Core, Extension, FileType, Flags, Fork, ForkFormat, Inode, MetadataKind,
};
use crate::format::{Features, Geometry, Layout, Style};

const FORMATS: &[&str] = &["dev", "local", "extents", "btree", "uuid", "meta_btree"];
const METADATA_KINDS: &[&str] = &[
    "unknown",
    "dir",
    "usrquota",
    "grpquota",
    "prjquota",
    "rtbitmap",
    "rtsummary",
    "rtrmap",
    "rtrefcount",
];

const FLAGS: [(&str, Flags); 15] = [
    ("newrtbm", Flags::NEW_RT_BITMAP),
    ("prealloc", Flags::PREALLOC),
    ("realtime", Flags::REALTIME),
    ("immutable", Flags::IMMUTABLE),
    ("append", Flags::APPEND),
    ("sync", Flags::SYNC),
    ("noatime", Flags::NOATIME),
    ("nodump", Flags::NODUMP),
    ("rtinherit", Flags::RT_INHERIT),
    ("projinherit", Flags::PROJECT_INHERIT),
    ("nosymlinks", Flags::NO_SYMLINKS),
    ("extsz", Flags::EXTENT_SIZE),
    ("extszinherit", Flags::EXTENT_SIZE_INHERIT),
    ("nodefrag", Flags::NODEFRAG),
    ("filestream", Flags::FILESTREAM),
];

const FLAGS2: [(&str, Flags); 6] = [
    ("reflink", Flags::REFLINK),
    ("cowextsz", Flags::COW_EXTENT_SIZE),
    ("dax", Flags::DAX),
    ("bigtime", Flags::BIGTIME),
    ("nrext64", Flags::NREXT64),
    ("metadata", Flags::METADATA),
];

pub(super) fn describe(inode: &Inode<'_>, geometry: &Geometry) -> Vec<Node> {
    let mut fields = vec![
        Node::group("core", core(inode, geometry)),
        one::<Core>(0, "next_unlinked").linked(Link::AgInode),
    ];
    if geometry.is_v5() {
        let at = size_of::<Core>();
        let mut v3 = times(
            inode,
            some::<Extension>(at, "crc change_count lsn flags2 cowextsize crtime inumber uuid"),
        );
        v3.extend(FLAGS2.map(|(name, flag)| {
            one::<Extension>(at, "flags2").masked(name, (flag.bits() >> 16) as u64)
        }));
        fields.push(Node::group("v3", v3));
    }
    let data = geometry.inode_size as usize - inode.forks.len();
    fields.push(Node::group(
        geometry.by_version("u", "u3"),
        fork(inode, Fork::Data, data, geometry).into_iter().collect(),
    ));
    if inode.core().fork_offset != 0 {
        let at = data + inode.fork(Fork::Data).len();
        fields.push(Node::group(
            "a",
            fork(inode, Fork::Attributes, at, geometry).into_iter().collect(),
        ));
    }
    fields
}

fn times(inode: &Inode<'_>, fields: Vec<Node>) -> Vec<Node> {
    let bigtime = inode.has(Flags::BIGTIME);
    fields.change("atime mtime ctime crtime", |time| {
        let seconds = time.clone().named("sec").decoded(Decoding::Seconds { bigtime });
        Node::group(
            time.name,
            vec![seconds, time.named("nsec").decoded(Decoding::Nanoseconds { bigtime })],
        )
    })
}

fn core(inode: &Inode<'_>, geometry: &Geometry) -> Vec<Node> {
    let field = |name| one::<Core>(0, name);
    let wide = inode.has(Flags::NREXT64);
    let version = inode.core().version;
    let mut fields = some::<Core>(0, "magic mode version format");
    fields.push(match field("onlink") {
        links if version == 1 => links.named("nlinkv1"),
        kind if inode.has(Flags::METADATA) => {
            kind.named("metatype").styled(Style::Signed).decoded(Decoding::Named(METADATA_KINDS))
        }
        unused => unused,
    });
    // On v4, xfs_db takes what the fork has in the place of `flags2` for flags, and then shows neither.
    let seems_metadata = Extension::view(inode.forks)
        .is_ok_and(|v3| u128::from(v3.flags2.get()) << 16 & Flags::METADATA.bits() != 0);
    if version == 2 && !geometry.is_v5() && seems_metadata {
        fields.pop();
    }
    fields.extend(some::<Core>(
        0,
        if version == 1 { "uid gid" } else { "uid gid nlinkv2 projid_lo projid_hi" },
    ));
    fields.extend(wide.then(|| field("v3_pad").named("nextents")));
    fields
        .extend((!geometry.is_v5()).then(|| field("v3_pad").masked("flushiter", u16::MAX.into())));
    fields.extend(times(inode, some::<Core>(0, "atime mtime ctime size nblocks extsize")));
    fields.extend(if wide {
        vec![field("nextents").named("naextents")]
    } else {
        some::<Core>(0, "nextents naextents")
    });
    fields.extend(some::<Core>(0, "forkoff aformat dmevmask dmstate"));
    fields.extend(FLAGS.map(|(name, flag)| field("flags").masked(name, flag.bits() as u64)));
    fields.push(field("gen"));
    fields.change("format aformat", |format| format.decoded(Decoding::Named(FORMATS)))
}

/// What a fork holds, which starts at byte `at`.
fn fork(inode: &Inode<'_>, fork: Fork, at: usize, geometry: &Geometry) -> Option<Node> {
    let bytes = inode.fork(fork);
    let tree = |name, kind: Kind| {
        Some(Node::group(name, trees::root(kind, &kind.tree()?, bytes, at, geometry)))
            .filter(|_| bytes.len() >= 4)
    };
    match (inode.format(fork)?, fork) {
        (ForkFormat::Extents, _) => {
            let extents = Node::records(
                at..at + inode.listed_extents(fork),
                size_of::<PackedExtent>(),
                |at| trees::extent(at, fork),
            );
            Node::array("bmx", 0, Look::Table, extents)
        }
        (ForkFormat::Btree, Fork::Data) => tree("bmbt", Kind::DataMap),
        (ForkFormat::Btree, Fork::Attributes) => tree("bmbt", Kind::AttributeMap),
        (ForkFormat::Local, Fork::Attributes) => attributes::short(bytes, at),
        (_, Fork::Attributes) => None,
        (ForkFormat::Device, _) => Some(Node::bytes("dev", at..at + 4, Style::Hex)),
        (ForkFormat::Local, _) => match inode.file_type()? {
            FileType::Symlink => Some(Node::bytes(
                "symlink",
                at..at + inode.size().min(bytes.len() as u64) as usize,
                Style::Text,
            )),
            FileType::Directory => {
                let name = if geometry.has(Features::FILE_TYPE) { "sfdir3" } else { "sfdir2" };
                Some(Node::group(name, directory::short(bytes, at, geometry)?))
            }
            _ => None,
        },
        (ForkFormat::MetadataBtree, _) => match inode.metadata_kind()? {
            MetadataKind::RealtimeReverseMaps => tree("rtrmapbt", Kind::RealtimeReverseMaps),
            MetadataKind::RealtimeRefcounts => tree("rtrefcbt", Kind::RealtimeRefcounts),
            _ => None,
        },
    }
}
