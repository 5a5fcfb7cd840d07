//! Settles it where two files have one name in one directory.

use crate::Result;
use crate::format::{Geometry, Ino};
use crate::inventory::facts::{Facts, Role};
use crate::inventory::file::Faulty;
use crate::inventory::link::{Link, Source, name_key};
use crate::inventory::loss::HarmKind;
use foldhash::HashSet;

const LONGEST_NAME: usize = 255;

/// The file from the best source keeps the name. Any other gets its inode number added to it, unless
/// nothing of it is left.
pub(crate) fn settle(geometry: &Geometry, facts: &mut Facts) -> Result<()> {
    let key = |link: &Link<'_>| name_key(geometry, link.directory, &link.name);
    // Two sound entries are rivals only if their directory has said so.
    let of_files = facts
        .irregular
        .values()
        .filter(|it| it.role == Role::Kept)
        .flat_map(|it| it.names.iter().flatten());
    let added = of_files
        .chain(facts.directories.values().filter_map(|it| it.link.as_ref()))
        .filter(|it| !it.is_certain());
    let contested: HashSet<u64> =
        added.map(key).chain(facts.contested_names.iter().copied()).collect();
    if contested.is_empty() {
        return Ok(());
    }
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
