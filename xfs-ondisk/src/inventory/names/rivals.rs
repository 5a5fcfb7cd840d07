//! Settles it where two files have one name in one directory.

use crate::Result;
use crate::format::{Geometry, Ino};
use crate::inventory::facts::{Facts, Role};
use crate::inventory::file::Faulty;
use crate::inventory::inode_set::InodeSet;
use crate::inventory::link::{Link, Source, name_key};
use crate::inventory::loss::HarmKind;
use foldhash::{HashMap, HashSet};

const LONGEST_NAME: usize = 255;

/// The names that are not from a sound entry. Two sound entries are rivals only if their directory has said so.
pub(crate) fn uncertain_names(facts: &Facts) -> impl Iterator<Item = (Ino, &Link<'static>)> {
    let kept = facts.irregular.iter().filter(|(_, it)| it.role == Role::Kept);
    let of_files =
        kept.flat_map(|(&inode, it)| it.names.iter().flatten().map(move |link| (inode, link)));
    let of_directories =
        facts.directories.iter().filter_map(|(&inode, it)| Some((inode, it.link.as_ref()?)));
    of_files.chain(of_directories).filter(|(_, link)| !link.is_certain())
}

/// Two files seldom have one name. The entries alone can rule that out, without the records of the files.
fn may_have_rivals(geometry: &Geometry, facts: &Facts) -> Result<bool> {
    let key = |link: &Link<'_>| name_key(geometry, link.directory, &link.name);
    let mut is_any_contested = !facts.contested_names.is_empty();
    let (mut holders, mut directories) = (HashMap::default(), InodeSet::default());
    for (inode, link) in uncertain_names(facts) {
        is_any_contested |= holders.insert(key(link), inode).is_some();
        directories.insert(link.directory);
    }
    if !is_any_contested && !holders.is_empty() {
        facts.records.each_entry(|inode, link| {
            is_any_contested |= directories.contains(link.directory)
                && holders.get(&key(&link)).is_some_and(|&holder| holder != inode);
        })?;
    }
    Ok(is_any_contested)
}

/// The file from the best source keeps the name. Any other gets its inode number added to it, unless
/// nothing of it is left.
pub(crate) fn settle(geometry: &Geometry, facts: &mut Facts) -> Result<()> {
    let key = |link: &Link<'_>| name_key(geometry, link.directory, &link.name);
    if !may_have_rivals(geometry, facts)? {
        return Ok(());
    }
    let uncertain = uncertain_names(facts).map(|(_, link)| key(link));
    let contested: HashSet<u64> = uncertain.chain(facts.contested_names.iter().copied()).collect();
    let mut contenders: Vec<(u64, bool, Source, Ino)> = Vec::new();
    facts.each(|item| {
        let keys = item
            .links
            .iter()
            .map(|link| (key(link), link.source))
            .filter(|it| contested.contains(&it.0));
        contenders.extend(
            keys.filter(|_| item.is_kept())
                .map(|(key, source)| (key, item.record.stat.mode == 0, source, item.inode)),
        );
        Ok(())
    })?;
    contenders.sort_unstable();
    let losers = contenders.chunk_by(|one, other| one.0 == other.0).flat_map(|rivals| &rivals[1..]);
    let losers: HashSet<(Ino, u64)> = losers.map(|&(key, _, _, inode)| (inode, key)).collect();
    if losers.is_empty() {
        return Ok(());
    }

    let mut renamed = Vec::new();
    facts.each(|item| {
        let has_lost = item.links.iter().any(|link| losers.contains(&(item.inode, key(link))));
        renamed.extend(has_lost.then(|| {
            (
                item.inode,
                item.record.stat.mode == 0,
                item.links.iter().map(Link::owned).collect::<Vec<_>>(),
            )
        }));
        Ok(())
    })?;
    for (inode, is_gone, mut links) in renamed {
        for link in links.iter_mut().filter(|it| losers.contains(&(inode, key(it)))) {
            facts.mark_faulty(link.directory, Faulty::DATA);
            let suffix = format!(".{inode}");
            let stem = &link.name[..link.name.len().min(LONGEST_NAME - suffix.len())];
            (link.name, link.source) = ([stem, suffix.as_bytes()].concat().into(), Source::Orphan);
        }
        links.retain(|link| !is_gone || link.source != Source::Orphan);
        let about = facts.irregular.entry(inode).or_default();
        about.faulty |= Faulty::ATTRIBUTES;
        if !is_gone {
            about.harms.add(
                HarmKind::Name,
                "another file has the same name, so its inode number is added to it",
            );
        } else if links.is_empty() && !facts.slots.listed_in_use.contains(inode) {
            about.role = Role::Absent;
        }
        match facts.directories.get_mut(&inode) {
            Some(directory) => directory.link = links.pop(),
            None => about.names = Some(links),
        }
    }
    Ok(())
}
