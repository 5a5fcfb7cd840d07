//! The files that hold metadata: quota records, and the realtime bitmap, summary and btrees.

use super::{Device, File, Observer, Strict, Volume};
use crate::format::Geometry;
use crate::format::inode::MetadataKind;
use crate::format::quota::{QuotaKind, QuotaRecord};
use crate::format::realtime::{BITMAP_MAGIC, SUMMARY_MAGIC, Words};
use crate::format::superblock::optional_inode;
use crate::format::verify::fault::{Verified, at_most, require};
use crate::format::{Features, Ino, Lsn};
use crate::{Mistake, Result, Structure};

/// A file that no user's path leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct MetadataFile {
    /// What it holds.
    pub kind: MetadataKind,
    /// The realtime group that it describes, or 0.
    pub group: u32,
    /// Its number.
    pub inode: Ino,
}

impl From<QuotaKind> for MetadataKind {
    fn from(kind: QuotaKind) -> Self {
        match kind {
            QuotaKind::User => Self::UserQuota,
            QuotaKind::Group => Self::GroupQuota,
            QuotaKind::Project => Self::ProjectQuota,
        }
    }
}

/// A file of `/rtgroups` is named by its group's number, a dot, and one of these.
const SUFFIXES: [(MetadataKind, &str); 4] = [
    (MetadataKind::RealtimeBitmap, "bitmap"),
    (MetadataKind::RealtimeSummary, "summary"),
    (MetadataKind::RealtimeReverseMaps, "rmap"),
    (MetadataKind::RealtimeRefcounts, "refcount"),
];

/// The name of a file of `/quota` or `/rtgroups`.
#[cfg(feature = "repair")]
pub(crate) fn name_of(kind: MetadataKind, group: u32) -> String {
    let of_quota =
        QuotaKind::ALL.into_iter().find(|&it| kind == it.into()).map(|it| it.name().into());
    of_quota
        .or_else(|| {
            SUFFIXES.iter().find(|it| it.0 == kind).map(|(_, suffix)| format!("{group}.{suffix}"))
        })
        .unwrap_or_default()
}

/// The realtime files that the features call for, each with its group.
pub(crate) fn realtime_files(
    geometry: &Geometry,
) -> impl Iterator<Item = (MetadataKind, u32)> + use<> {
    let grouped = geometry.has(Features::METADIR);
    let per_group = [
        (MetadataKind::RealtimeBitmap, !geometry.has(Features::ZONED)),
        (MetadataKind::RealtimeSummary, !geometry.has(Features::ZONED)),
        (MetadataKind::RealtimeReverseMaps, grouped && geometry.has(Features::REVERSE_MAP)),
        (MetadataKind::RealtimeRefcounts, grouped && geometry.has(Features::REFLINK)),
    ];
    let groups = 0..if grouped { geometry.realtime.group_count } else { 1 };
    per_group
        .into_iter()
        .filter(|&(_, needed)| needed)
        .flat_map(move |(kind, _)| groups.clone().map(move |group| (kind, group)))
}

/// What a file of `/quota` or `/rtgroups` holds, by its name.
pub(crate) fn kind_by_name(name: &[u8]) -> Option<(MetadataKind, u32)> {
    let name = std::str::from_utf8(name).ok()?;
    let Some((digits, suffix)) = name.split_once('.') else {
        return QuotaKind::ALL
            .into_iter()
            .find(|kind| kind.name() == name)
            .map(|kind| (kind.into(), 0));
    };
    let (kind, _) = SUFFIXES.into_iter().find(|it| it.1 == suffix)?;
    Some((kind, digits.parse().ok().filter(|number: &u32| number.to_string() == digits)?))
}

impl Volume {
    /// The number of the metadata directory, if there is one.
    pub fn metadata_root(&self) -> Option<Ino> {
        // mkfs leaves the number out of most copies, but makes it right after the root.
        let number = || {
            if self.primary_error().is_none() {
                self.superblock().metadir_inode.get()
            } else {
                self.root().0.wrapping_add(1)
            }
        };
        self.geometry().has(Features::METADIR).then(|| Ino(number()))
    }

    /// The files that the superblock or the metadata directory names, sorted.
    pub fn metadata_files(&self) -> Result<Vec<MetadataFile>> {
        let mut files = Vec::new();
        if let Some(root) = self.metadata_root() {
            let folders = self.file(root)?.entries()?;
            for folder in folders
                .iter()
                .filter(|folder| matches!(folder.name.as_bytes(), b"quota" | b"rtgroups"))
            {
                for entry in self.file(folder.inode)?.entries()? {
                    files.extend(
                        kind_by_name(entry.name.as_bytes()).map(|(kind, group)| MetadataFile {
                            kind,
                            group,
                            inode: entry.inode,
                        }),
                    );
                }
            }
        } else {
            let sb = self.superblock();
            let shared_by_projects = !sb.is_v5() && QuotaKind::Project.is_accounted(sb);
            let mut named = vec![
                (MetadataKind::RealtimeBitmap, sb.rt_bitmap_inode),
                (MetadataKind::RealtimeSummary, sb.rt_summary_inode),
                (MetadataKind::UserQuota, sb.user_quota_inode),
                (
                    if shared_by_projects {
                        MetadataKind::ProjectQuota
                    } else {
                        MetadataKind::GroupQuota
                    },
                    sb.group_quota_inode,
                ),
            ];
            named
                .extend(sb.is_v5().then_some((MetadataKind::ProjectQuota, sb.project_quota_inode)));
            files.extend(named.into_iter().filter_map(|(kind, field)| {
                Some(MetadataFile { kind, group: 0, inode: optional_inode(field)? })
            }));
        }
        files.sort();
        Ok(files)
    }

    pub(crate) fn metadata_file(&self, kind: MetadataKind, group: u32) -> Result<File<'_>> {
        let found = self
            .metadata_files()?
            .into_iter()
            .find(|file| (file.kind, file.group) == (kind, group));
        self.file(
            found.ok_or_else(|| Mistake::NoSuchMetadataFile.error(&[&kind.name(), &group]))?.inode,
        )
    }

    /// The quota records that have blocks, unused ones among them, in the order of their IDs.
    pub fn quota_records(&self, kind: QuotaKind) -> Result<Vec<QuotaRecord>> {
        let mut records = Vec::new();
        self.metadata_file(kind.into(), 0)?.walk_quota_records(kind, &Strict, |record| {
            records.push(*record);
            Ok(())
        })?;
        Ok(records)
    }

    /// A realtime group's bitmap. Bit `n % 32` of word `n / 32` is set if extent `n` is free.
    pub fn realtime_bitmap(&self, group: u32) -> Result<Vec<u32>> {
        self.realtime_words(MetadataKind::RealtimeBitmap, Structure::RealtimeBitmap, group)
    }

    /// A realtime group's summary. Word `log * bitmap_blocks + block` counts the free runs that
    /// start in that bitmap block and whose length has that base-2 logarithm.
    pub fn realtime_summary(&self, group: u32) -> Result<Vec<u32>> {
        self.realtime_words(MetadataKind::RealtimeSummary, Structure::RealtimeSummary, group)
    }

    pub(crate) fn free_realtime_extents(&self, group: u32) -> Result<u64> {
        let mut free = 0;
        self.metadata_file(MetadataKind::RealtimeBitmap, group)?.walk_realtime_words(
            Structure::RealtimeBitmap,
            &Strict,
            |words| {
                free += words.iter().map(|word| u64::from(word.count_ones())).sum::<u64>();
            },
        )?;
        Ok(free)
    }

    fn realtime_words(
        &self,
        kind: MetadataKind,
        structure: Structure,
        group: u32,
    ) -> Result<Vec<u32>> {
        let mut all = Vec::new();
        self.metadata_file(kind, group)?
            .walk_realtime_words(structure, &Strict, |words| all.extend(words.iter()))?;
        Ok(all)
    }
}

impl File<'_> {
    /// Visits a quota file's records. Says whether all were good.
    pub(crate) fn walk_quota_records(
        &self,
        kind: QuotaKind,
        observer: &impl Observer,
        mut on_record: impl FnMut(&QuotaRecord) -> Verified,
    ) -> Result<bool> {
        let geometry = self.volume.geometry();
        let per_block = QuotaRecord::per_block(geometry);
        self.with_reader(Structure::Quota, observer, |reader| {
            reader.visit(reader.mapped(0..u64::MAX, 1), 1, |block| {
                at_most("startoff", block.number, u64::from(u32::MAX) / per_block)?;
                let mut latest = Lsn(0);
                for (bytes, id) in block
                    .bytes
                    .chunks_exact(size_of::<QuotaRecord>())
                    .zip(block.number * per_block..)
                {
                    // The last block runs past the highest ID, and its records wrap around.
                    let record = QuotaRecord::parse(bytes, geometry, kind, id as u32)?;
                    if geometry.is_v5() && Lsn(record.lsn.get()) != Lsn::NONE {
                        latest = latest.max(Lsn(record.lsn.get()));
                    }
                    if id <= u32::MAX.into() {
                        on_record(record)?;
                    }
                }
                Ok(latest)
            })
        })
    }

    /// Visits the blocks of a realtime bitmap or summary. Says whether all were good.
    pub(crate) fn walk_realtime_words(
        &self,
        structure: Structure,
        observer: &impl Observer,
        mut on_block: impl FnMut(Words<'_>),
    ) -> Result<bool> {
        let geometry = self.volume.geometry();
        let (blocks, magic) = match structure {
            Structure::RealtimeBitmap => (geometry.realtime.bitmap_blocks.into(), BITMAP_MAGIC),
            _ => (geometry.realtime_summary_blocks(), SUMMARY_MAGIC),
        };
        self.with_reader(structure, observer, |reader| {
            let size = self.inode().size();
            let sized = crate::format::verify::fault::equal("size", size, geometry.bytes(blocks));
            let fits = require(
                size <= self.volume.data().size(),
                "size",
                size,
                "a file that fits on the device",
            );
            Ok(reader.accept(sized.and(fits))?
                && reader.visit(0..blocks, 1, |block| {
                    let words = Words::parse(block.bytes, geometry, block.origin, magic)?;
                    on_block(words);
                    Ok(words.lsn)
                })?)
        })
    }
}
