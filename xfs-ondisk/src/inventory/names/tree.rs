//! Hangs every directory and every orphan from the root, and lists what that leaves in doubt.

use super::resolve::Leftovers;
use crate::format::inode::FileType;
use crate::format::{Features, Geometry, Group, Ino};
use crate::inventory::facts::{Directory, Facts, Role};
use crate::inventory::file::{Faulty, File, Stat};
use crate::inventory::link::{Link, Source};
use crate::inventory::loss::HarmKind;
use crate::{Error, Result};
use foldhash::HashMap;

/// Stands for a `lost+found` that the disk does not have. No inode has this number.
pub(crate) const NEW_LOST_AND_FOUND: Ino = Ino(0);
const LOST_AND_FOUND: &[u8] = b"lost+found";

fn by_number(inode: Ino, directory: Ino, source: Source) -> Link<'static> {
    Link { directory, name: inode.to_string().into_bytes().into(), source, file_type: None }
}

/// Returns the users' directories, each after its parent.
pub(crate) fn build(
    geometry: &Geometry,
    facts: &mut Facts,
    root: Ino,
    leftovers: Leftovers,
) -> Result<Vec<Ino>> {
    let mut directories: Vec<Ino> = facts
        .directories
        .iter()
        .filter(|(inode, it)| !it.is_internal || **inode == root)
        .map(|(inode, _)| *inode)
        .collect();
    directories.sort_unstable();
    for &inode in directories.iter().filter(|&&it| it != root) {
        let Directory { link: None, dot_dot: Some(parent), .. } = facts.directories[&inode] else {
            continue;
        };
        if parent != inode && directories.binary_search(&parent).is_ok() {
            set_link(facts, inode, by_number(inode, parent, Source::DotDot));
        }
    }
    let mut orphans = cut_loose(facts, &directories, root);
    orphans.extend(&leftovers.orphans);
    let has_orphans = !orphans.is_empty();
    if has_orphans {
        let folder = lost_and_found(facts, &mut directories, root)?;
        orphans
            .into_iter()
            .for_each(|inode| set_link(facts, inode, by_number(inode, folder, Source::Orphan)));
    }
    judge_leftovers(geometry, facts, leftovers, has_orphans);
    Ok(from_the_top(facts, &directories, root))
}

/// Gives a file a name that the disk does not have.
fn set_link(facts: &mut Facts, inode: Ino, link: Link<'static>) {
    facts.mark_faulty(link.directory, Faulty::DATA);
    facts.mark_faulty(inode, Faulty::FIELDS | Faulty::ATTRIBUTES);
    let reason = match link.source {
        Source::DotDot => {
            "the directory above it has no entry for it, so its inode number stands in"
        }
        _ => "no directory has an entry for it, so it goes to lost+found under its inode number",
    };
    if inode != NEW_LOST_AND_FOUND {
        facts.harm(inode, HarmKind::Name, reason);
    }
    match facts.directories.get_mut(&inode) {
        Some(directory) => directory.link = Some(link),
        None => facts.irregular.entry(inode).or_default().names = Some(vec![link]),
    }
}

/// Returns the directories that have no parent, and one of each circle of them.
fn cut_loose(facts: &mut Facts, directories: &[Ino], root: Ino) -> Vec<Ino> {
    let mut tops = Vec::new();
    // For each directory, the climb that first came through it.
    let mut climbed = HashMap::from_iter([(root, root)]);
    for &start in directories {
        let mut here = start;
        while !climbed.contains_key(&here) {
            climbed.insert(here, start);
            let parent = facts.directories[&here].link.as_ref().map(|link| link.directory);
            match parent.filter(|it| directories.binary_search(it).is_ok()) {
                Some(parent) if climbed.get(&parent) != Some(&start) => here = parent,
                parent => {
                    parent.into_iter().for_each(|parent| facts.mark_faulty(parent, Faulty::DATA));
                    facts.directories.entry(here).or_default().link = None;
                    tops.push(here);
                }
            }
        }
    }
    tops
}

fn lost_and_found(facts: &mut Facts, directories: &mut Vec<Ino>, root: Ino) -> Result<Ino> {
    let is_it = |inode: &Ino| {
        facts.directories[inode]
            .link
            .as_ref()
            .is_some_and(|link| link.key() == (root, LOST_AND_FOUND))
    };
    if let Some(existing) = directories.iter().copied().find(is_it) {
        return Ok(existing);
    }
    let file = File { stat: Stat::of_lost(Some(FileType::Directory)), ..File::default() };
    let mut batch = facts.records.files.batch();
    batch.push(NEW_LOST_AND_FOUND.0, |record| {
        record.push(0);
        file.write_record(true, record);
    });
    batch.finish().map_err(Error::Write)?;
    facts
        .directories
        .insert(NEW_LOST_AND_FOUND, Directory { is_lost: true, ..Directory::default() });
    set_link(
        facts,
        NEW_LOST_AND_FOUND,
        Link { name: LOST_AND_FOUND.into(), ..by_number(root, root, Source::Orphan) },
    );
    directories.insert(0, NEW_LOST_AND_FOUND);
    Ok(NEW_LOST_AND_FOUND)
}

fn judge_leftovers(
    geometry: &Geometry,
    facts: &mut Facts,
    leftovers: Leftovers,
    has_orphans: bool,
) {
    let Leftovers { lack_names, have_extra_names, wrong_entries, lacks_pointers, .. } = leftovers;
    let kept = || facts.irregular.values().filter(|it| it.role == Role::Kept);
    let is_any_inode_lost = kept().any(|it| it.harms.has(HarmKind::Gone))
        || !facts
            .groups
            .iter()
            .all(|(group, state)| state.lists_all_inodes || matches!(group, Group::Realtime(_)));
    let may_lack_entries = kept().any(|it| it.harms.has(HarmKind::Entries));
    // If every file is there and knows all of its names, then no damaged directory has lost any.
    if geometry.has(Features::PARENT)
        && !(lacks_pointers || is_any_inode_lost || has_orphans)
        && lack_names.is_empty()
    {
        facts.irregular.values_mut().for_each(|it| it.harms.remove(HarmKind::Entries));
    }
    // With nothing else amiss, it is only the link count that is wrong.
    for inode in lack_names.into_iter().filter(|_| may_lack_entries) {
        facts.harm(inode, HarmKind::Name, "it has fewer names than its link count says");
    }
    for inode in have_extra_names.into_iter().filter(|_| has_orphans) {
        facts.harm(
            inode,
            HarmKind::Name,
            "it has more names than its link count says, and one may be another file's",
        );
    }
    for (directory, reason) in wrong_entries {
        facts.harm(directory, HarmKind::Entries, reason);
        facts.mark_faulty(directory, Faulty::DATA);
    }
}

fn from_the_top(facts: &mut Facts, directories: &[Ino], root: Ino) -> Vec<Ino> {
    let mut children: Vec<(Ino, Ino)> = directories
        .iter()
        .filter_map(|inode| Some((facts.directories[inode].link.as_ref()?.directory, *inode)))
        .collect();
    children.sort_unstable();
    let mut order = Vec::with_capacity(directories.len());
    let mut faulty = Vec::new();
    let mut waiting = vec![(root, root, 0, false)];
    while let Some((inode, parent, depth, is_parent_blocked)) = waiting.pop() {
        let from = &children[children.partition_point(|&(parent, _)| parent < inode)..];
        let below = &from[..from.partition_point(|&(parent, _)| parent == inode)];
        let directory = facts.directories.entry(inode).or_default();
        directory.is_blocked |= is_parent_blocked
            || directory.link.as_ref().is_some_and(|it| it.source != Source::Entry);
        (directory.depth, directory.subdirectories, directory.is_internal) =
            (depth, below.len() as u32, false);
        faulty.extend((directory.dot_dot != Some(parent)).then_some((inode, Faulty::DATA)));
        faulty.extend(
            (directory.links != directory.subdirectories + 2).then_some((inode, Faulty::FIELDS)),
        );
        waiting.extend(
            below.iter().rev().map(|&(_, child)| (child, inode, depth + 1, directory.is_blocked)),
        );
        order.push(inode);
    }
    faulty.into_iter().for_each(|(inode, parts)| facts.mark_faulty(inode, parts));
    order
}
