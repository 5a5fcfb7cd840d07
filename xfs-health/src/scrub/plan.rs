//! Which checks an object gets, and in which order.

use super::engine::Step;
use super::{
    AgCheck, Check, Flags, FsCheck, InodeCheck, MetadataPath, Object, PathCheck, RtGroupCheck,
};
use crate::{AgParts, Features, FsParts, Geometry, InodeParts, Parts, RtGroup, RtGroupParts};

/// What depends on corrupt metadata cannot be judged. What is merely inconsistent stops nothing,
/// because the next check may be the one that finds the culprit.
const BARRIER: Step = Step::Barrier(Flags::CORRUPT);

fn check(check: impl Into<Check>) -> Step {
    Step::Check(check.into(), Flags::empty())
}

/// The checks whose parts are among `wanted`, with a barrier between stages.
fn staged<P: bitflags::Flags + Copy, C: Into<Check> + Copy>(
    wanted: P,
    stages: &[&[(P, C)]],
) -> Vec<Step> {
    let mut steps = Vec::new();
    for stage in stages {
        let mut checks = stage
            .iter()
            .filter(|(parts, _)| wanted.contains(*parts))
            .map(|&(_, kind)| check(kind))
            .peekable();
        steps.extend((!steps.is_empty() && checks.peek().is_some()).then_some(BARRIER));
        steps.extend(checks);
    }
    steps
}

pub(super) fn for_ag(parts: AgParts) -> Vec<Step> {
    use {AgCheck as C, AgParts as P};
    let headers =
        [(P::SUPERBLOCK, C::Superblock), (P::AGF, C::Agf), (P::AGFL, C::Agfl), (P::AGI, C::Agi)];
    let trees = [
        (P::FREE_SPACE_BY_BLOCK, C::FreeSpaceByBlock),
        (P::FREE_SPACE_BY_SIZE, C::FreeSpaceBySize),
        (P::INODE_BTREE, C::InodeBtree),
        (P::FREE_INODE_BTREE, C::FreeInodeBtree),
        (P::REVERSE_MAPS, C::ReverseMaps),
        (P::REFCOUNTS, C::Refcounts),
    ];
    staged(parts, &[&headers, &trees])
}

pub(super) fn for_rt_group(parts: RtGroupParts) -> Vec<Step> {
    use {RtGroupCheck as C, RtGroupParts as P};
    let first = [
        (P::SUPERBLOCK, C::Superblock),
        (P::BITMAP, C::Bitmap),
        (P::REVERSE_MAPS, C::ReverseMaps),
        (P::REFCOUNTS, C::Refcounts),
    ];
    staged(parts, &[&first, &[(P::SUMMARY, C::Summary)]])
}

pub(super) fn for_inode(parts: InodeParts) -> Vec<Step> {
    use {InodeCheck as C, InodeParts as P};
    let maps =
        [(P::DATA_MAP, C::DataMap), (P::ATTRIBUTE_MAP, C::AttributeMap), (P::COW_MAP, C::CowMap)];
    let contents =
        [(P::DIRECTORY, C::Directory), (P::SYMLINK, C::Symlink), (P::ATTRIBUTES, C::Attributes)];
    staged(
        parts,
        &[
            &[(P::CORE, C::Core)],
            &maps,
            &contents,
            &[(P::PARENT, C::Parent)],
            &[(P::DIRECTORY_TREE, C::DirectoryTree)],
        ],
    )
}

/// The parts that a file of this `S_IFMT` type has. Each check left out saves the kernel work.
pub(super) fn inode_parts(geometry: &Geometry, kind: u32) -> InodeParts {
    let mut parts = InodeParts::all();
    parts.set(InodeParts::DIRECTORY, kind == libc::S_IFDIR);
    parts.set(InodeParts::DIRECTORY_TREE, kind == libc::S_IFDIR && geometry.has(Features::PARENT));
    parts.set(InodeParts::PARENT, kind == libc::S_IFDIR || geometry.has(Features::PARENT));
    parts.set(InodeParts::SYMLINK, kind == libc::S_IFLNK);
    parts.set(InodeParts::COW_MAP, kind == libc::S_IFREG && geometry.has(Features::REFLINK));
    parts
}

/// One list for each check, so that a busy one is retried alone.
pub(super) fn for_file_system(parts: FsParts) -> Vec<(Object, Vec<Step>)> {
    use {FsCheck as C, FsParts as P};
    let quotas = [
        (P::USER_QUOTA, C::UserQuota),
        (P::GROUP_QUOTA, C::GroupQuota),
        (P::PROJECT_QUOTA, C::ProjectQuota),
    ];
    let totals = [
        (P::LINK_COUNTS, C::LinkCounts),
        (P::QUOTA_COUNTS, C::QuotaCounts),
        (P::COUNTERS, C::Counters),
    ];
    quotas
        .into_iter()
        .chain(totals)
        .filter(|(own, _)| parts.contains(*own))
        .map(|(_, kind)| (Object::FileSystem, vec![check(kind)]))
        .collect()
}

pub(super) fn for_metadata_paths(geometry: &Geometry) -> Vec<(Object, Vec<Step>)> {
    use MetadataPath::*;
    let per_group = (0..geometry.rt_group_count).map(RtGroup).flat_map(|group| {
        [RtBitmap(group), RtSummary(group), RtReverseMaps(group), RtRefcounts(group)]
    });
    let paths = [QuotaDirectory, UserQuota, GroupQuota, ProjectQuota, RtDirectory]
        .into_iter()
        .chain(per_group);
    paths
        .filter(|_| geometry.has(Features::METADIR))
        .map(|path| (Object::MetadataPath(path), vec![check(PathCheck::Link)]))
        .collect()
}

/// The checks for what a mark or an event names.
pub(super) fn for_parts(geometry: &Geometry, parts: Parts) -> Vec<(Object, Vec<Step>)> {
    let lists = match parts {
        Parts::Ag { group, parts } => vec![(Object::Ag(group), for_ag(parts))],
        Parts::RtGroup { group, parts } => vec![(Object::RtGroup(group), for_rt_group(parts))],
        Parts::Inode { inode, parts } => vec![(Object::Inode(inode), for_inode(parts))],
        Parts::FileSystem { parts } => {
            let mut realtime = RtGroupParts::empty();
            realtime.set(RtGroupParts::BITMAP, parts.contains(FsParts::RT_BITMAP));
            realtime.set(RtGroupParts::SUMMARY, parts.contains(FsParts::RT_SUMMARY));
            let mut lists = vec![(Object::RtGroup(RtGroup(0)), for_rt_group(realtime))];
            if parts.contains(FsParts::METADATA_PATH) {
                lists.extend(for_metadata_paths(geometry));
            }
            [lists, for_file_system(parts)].concat()
        }
    };
    lists.into_iter().filter(|(_, steps)| !steps.is_empty()).collect()
}
