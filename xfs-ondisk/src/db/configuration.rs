//! The options with which mkfs would make a file system like this one.

use super::Inspector;
use crate::Result;
use crate::format::Features;
use crate::format::attr::Namespace;
use crate::format::inode::Flags;

/// A section of mkfs.xfs's configuration file, with its settings.
pub(super) type Section = (&'static str, Vec<(&'static str, String)>);

impl Inspector {
    /// Features are always there. Sizes are only where they are not mkfs's own choice.
    pub(super) fn mkfs_configuration(&self) -> Result<Vec<Section>> {
        let geometry = self.geometry();
        let sb = self.volume.superblock();
        let root = self.volume.file(self.volume.root())?;
        let inode = root.inode();
        let feature = |name, feature| Some((name, u8::from(geometry.has(feature)).to_string()));
        let when = |applies: bool, name, value: u64| applies.then(|| (name, value.to_string()));
        let unless = |usual: u32, name, value: u32| when(value != usual, name, value.into());
        let lacking = |name, feature| when(!geometry.has(feature) && !geometry.is_v5(), name, 0);
        let inherited =
            |flag, name, value: u32| when(inode.flags().contains(flag), name, value.into());

        let mut properties =
            root.attributes()?.into_iter().filter(|it| it.namespace == Namespace::Trusted);
        let autofsck = properties.find(|it| it.name.as_bytes() == b"xfs:autofsck");
        // Only with a metadata directory do quotas outlast a mount. Each has a bit for counting and one for enforcing.
        let quota = |name, counted: u16, enforced: u16, is_enforced: bool| {
            let wanted = counted | if is_enforced { enforced } else { 0 };
            when(
                geometry.has(Features::METADIR)
                    && sb.quota_flags.get() & (counted | enforced) == wanted,
                name,
                1,
            )
        };
        let usual_percent = match geometry.bytes(geometry.data_blocks) >> 40 {
            0 => 25,
            1..50 => 5,
            _ => 1,
        };
        let realtime_extent = geometry.realtime.extent_blocks.saturating_mul(geometry.block_size);
        let sections = [
            ("block", vec![unless(4096, "size", geometry.block_size)]),
            (
                "metadata",
                vec![
                    feature("crc", Features::V5),
                    feature("finobt", Features::FREE_INODE_BTREE),
                    feature("rmapbt", Features::REVERSE_MAP),
                    feature("reflink", Features::REFLINK),
                    feature("inobtcount", Features::INODE_BTREE_COUNTS),
                    feature("bigtime", Features::BIGTIME),
                    feature("metadir", Features::METADIR),
                    autofsck.map(|it| ("autofsck", it.value.escape_ascii().to_string())),
                    quota("uquota", 0x1, 0x2, true),
                    quota("gquota", 0x40, 0x80, true),
                    quota("pquota", 0x8, 0x200, true),
                    quota("uqnoenforce", 0x1, 0x2, false),
                    quota("gqnoenforce", 0x40, 0x80, false),
                    quota("pqnoenforce", 0x8, 0x200, false),
                ],
            ),
            (
                "data",
                vec![
                    inherited(Flags::RT_INHERIT, "rtinherit", 1),
                    inherited(Flags::PROJECT_INHERIT, "projinherit", inode.project()),
                    inherited(
                        Flags::EXTENT_SIZE_INHERIT,
                        "extszinherit",
                        inode.core().extent_size_hint.get(),
                    ),
                    inherited(
                        Flags::COW_EXTENT_SIZE,
                        "cowextsize",
                        inode.extension().map_or(0, |it| it.cow_extent_size_hint.get()),
                    ),
                    inherited(Flags::DAX, "daxinherit", 1),
                ],
            ),
            (
                "inode",
                vec![
                    lacking("align", Features::INODE_ALIGN),
                    lacking("projid32bit", Features::PROJID32),
                    feature("sparse", Features::SPARSE_INODES),
                    feature("nrext64", Features::NREXT64),
                    feature("exchange", Features::EXCHANGE_RANGE),
                    unless(usual_percent, "maxpct", sb.max_inode_percent.into()),
                    unless(geometry.by_version(256, 512), "size", geometry.inode_size),
                ],
            ),
            ("log", vec![lacking("lazy-count", Features::LAZY_COUNTERS)]),
            (
                "naming",
                vec![
                    feature("parent", Features::PARENT),
                    feature("ftype", Features::FILE_TYPE),
                    Some((
                        "version",
                        if geometry.has(Features::CASE_INSENSITIVE) { "ci" } else { "2" }.into(),
                    )),
                    unless(geometry.block_size.max(4096), "size", geometry.dir_block_size),
                ],
            ),
            (
                "realtime",
                vec![
                    unless(geometry.block_size.max(4096), "extsize", realtime_extent)
                        .filter(|_| geometry.realtime.blocks > 0),
                ],
            ),
        ];
        Ok(sections
            .into_iter()
            .map(|(name, settings)| (name, settings.into_iter().flatten().collect()))
            .collect())
    }
}
