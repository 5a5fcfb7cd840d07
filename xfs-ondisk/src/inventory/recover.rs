//! Goes from the cross-check back to the inodes, until the two agree or nothing more can be found.

use super::blocks::crosscheck::{self, Crosscheck};
use super::blocks::search;
use super::facts::Facts;
use super::file::Faulty;
use super::found::Found;
use super::inode_set::InodeSet;
use super::loss::HarmKind;
use super::rounds::Rounds;
use crate::format::extent::Extent;
use crate::format::{Group, Ino};
use crate::volume::Span;
use crate::{Result, Volume};
use foldhash::HashMap;
use rangemap::RangeSet;

/// A search finds inodes; some of those prove stale; the rest lead to more; and those have lost blocks.
const MOST_CROSSCHECKS: usize = 8;

/// Returns the last cross-check. `has_true_counters` says that the superblock's counts can be believed.
pub(super) fn run(
    rounds: &mut Rounds<'_>,
    facts: &mut Facts,
    has_true_counters: bool,
) -> Result<Crosscheck> {
    let sources = rounds.sources;
    let volume = sources.volume();
    let mut has_searched = volume.readers.devices.is_dump;
    let mut searched = HashMap::default();
    let mut rebuilt = InodeSet::default();
    let mut passes = 0;
    loop {
        let mut cross = crosscheck::run(volume.geometry(), facts, &sources.pending.blocks)?;
        passes += 1;
        if passes == MOST_CROSSCHECKS {
            return finish(rounds, facts, &rebuilt, cross);
        }
        if drop_stale(volume, facts, &cross) {
            continue;
        }
        // The reverse maps may know of inodes that nothing else does.
        for &owner in
            cross.found.keys().filter(|&&it| !facts.slots.visited.contains(it)).collect::<Vec<_>>()
        {
            facts.slots.referenced.insert(owner);
            rounds.wanted.insert(owner);
        }
        if !std::mem::replace(&mut has_searched, true) {
            searched = search_gaps(rounds, facts, &cross, has_true_counters)?;
        }
        let in_use = facts.slots.in_use.count();
        rounds.read_wanted(facts)?;
        if facts.slots.in_use.count() > in_use {
            continue;
        }
        for (owner, finds) in searched.drain() {
            merge(cross.found.entry(owner).or_default(), finds);
        }
        if !revise(rounds, facts, &mut cross, &mut rebuilt)? {
            return finish(rounds, facts, &rebuilt, cross);
        }
        rounds.read_wanted(facts)?;
    }
}

fn merge(found: &mut Found, more: Found) {
    found.loose_blocks.extend(more.loose_blocks);
    found
        .forks
        .iter_mut()
        .zip(more.forks)
        .for_each(|(fork, more)| fork.unclaimed.extend(more.unclaimed));
}

/// Says whether there were any.
fn drop_stale(volume: &Volume, facts: &mut Facts, cross: &Crosscheck) -> bool {
    let mut stale = cross.stale_inodes.clone();
    for first in cross.false_clusters.iter() {
        stale.insert_bits(
            first,
            facts.slots.in_use.bits_from(first) & volume.geometry().cluster_mask(),
        );
    }
    for inode in stale.iter() {
        facts.forget(inode);
        facts.slots.malformed.insert(inode);
    }
    facts.slots.false_clusters.add_all(&cross.false_clusters);
    stale.count() + cross.false_clusters.count() > 0
}

/// Searches the AGs whose own btrees cannot say what their unclaimed blocks are, if anything is missing.
fn search_gaps(
    rounds: &mut Rounds<'_>,
    facts: &Facts,
    cross: &Crosscheck,
    has_true_counters: bool,
) -> Result<HashMap<Ino, Found>> {
    let volume = rounds.sources.volume();
    let geometry = volume.geometry();
    let lost = facts.slots.lost();
    let has_lost_map =
        |inode: Ino| facts.irregular.get(&inode).is_some_and(|it| !it.lost_maps.is_empty());
    let lacks_blocks = geometry.is_v5()
        && (lost.count() > 0 || facts.irregular.values().any(|it| !it.lost_maps.is_empty()));
    // Unless a directory is damaged too, every file has an entry that has led to it.
    let superblock = volume.superblock();
    let recorded = superblock.inode_count.get().saturating_sub(superblock.free_inodes.get());
    let may_lack_inodes = lost.count() > 0
        || facts.directories.values().any(|it| it.is_hurt)
        || has_true_counters && facts.slots.in_use.count() < recorded;
    let needs_search = |group: Group| {
        let state = facts.group(group);
        !state.has_reverse_maps && (lacks_blocks || may_lack_inodes && !state.lists_all_inodes)
    };
    let gaps: Vec<_> = cross
        .gaps
        .iter()
        .filter(|gap| needs_search(geometry.split_position(gap.start).0))
        .cloned()
        .collect();
    // A lost directory may not be known as one until its children are found.
    let is_wanted = |owner| !facts.slots.in_use.contains(owner) || has_lost_map(owner);
    let finds = search::run(volume, &gaps, is_wanted, rounds.options.progress)?;
    rounds.wanted.add_all(&finds.inodes);

    let mut found = HashMap::<Ino, Found>::default();
    for (owner, block) in finds.blocks {
        found.entry(owner).or_default().loose_blocks.push(block);
    }
    let unclaimed: RangeSet<u64> =
        cross.gaps.iter().filter(|_| !finds.leaves.is_empty()).cloned().collect();
    // A leaf does not say which device or which fork its extents are for.
    for (_, owner, extents) in
        finds.leaves.into_iter().filter(|it| geometry.realtime.blocks == 0 || has_lost_map(it.1))
    {
        let is_unclaimed =
            |it: &&Extent| unclaimed.gaps(&(it.start.0..it.start.0 + it.blocks)).next().is_none();
        let fork = facts.irregular.get(&owner).is_some_and(|it| it.lost_maps == Faulty::ATTRIBUTES);
        found.entry(owner).or_default().forks[usize::from(fork)]
            .unclaimed
            .extend(extents.iter().filter(is_unclaimed));
    }
    Ok(found)
}

/// Reads again each inode for which blocks have been found, and says whether there was any.
fn revise(
    rounds: &mut Rounds<'_>,
    facts: &mut Facts,
    cross: &mut Crosscheck,
    rebuilt: &mut InodeSet,
) -> Result<bool> {
    let lost = facts.slots.lost();
    let geometry = rounds.sources.volume().geometry();
    let is_new = |inode: &Ino, found: &mut Box<Found>| {
        let is_known = match facts.irregular.get(inode) {
            Some(irregular) if !irregular.lost_maps.is_empty() => true,
            // A search has not looked for the blocks of a sound inode, so what it has found is stale.
            _ if facts.slots.in_use.contains(*inode) => found.loose_blocks.is_empty(),
            _ => lost.contains(*inode) && facts.slots.has_place_for(geometry, *inode),
        };
        is_known && !facts.found.contains_key(inode)
    };
    let new: Vec<_> = cross.found.extract_if(is_new).collect();
    let (mut again, mut anew) = (InodeSet::default(), InodeSet::default());
    for (inode, found) in new {
        if lost.contains(inode) {
            anew.insert(inode)
        } else {
            again.insert(inode)
        }
        facts.found.insert(inode, found);
    }
    again.iter().for_each(|inode| facts.forget(inode));
    rounds.read_spans(facts, &again.iter().map(Span::of_inode).collect::<Vec<_>>())?;
    rounds.rebuild(facts, anew.iter())?;
    rebuilt.add_all(&anew);
    Ok(again.count() + anew.count() > 0)
}

/// Records the remaining lost inodes, and what the disk still contradicts.
fn finish(
    rounds: &mut Rounds<'_>,
    facts: &mut Facts,
    rebuilt: &InodeSet,
    cross: Crosscheck,
) -> Result<Crosscheck> {
    let lost = facts.slots.lost().without(rebuilt);
    rounds.rebuild(facts, lost.iter())?;
    for claim in &cross.conflicts {
        if claim.content_sectors > 0 {
            facts.harm(
                claim.inode(),
                HarmKind::InDoubt,
                "another file, or metadata, claims some of the same blocks",
            );
        }
    }
    for inode in cross.on_free_space.iter() {
        facts.harm(inode, HarmKind::InDoubt, "some of its blocks are recorded as free");
    }
    for group in &cross.inconsistent {
        facts.groups.entry(*group).or_default().is_consistent = false;
    }
    Ok(cross)
}
