//! The lists of inodes that were deleted while open, against the inodes with no links.

use super::totals::InodeTotals;
use crate::check::Severity;
use crate::check::ag::group::GroupState;
use crate::check::context::Context;
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::format::{Group, NULL32};
use crate::{Place, Structure};

pub(crate) fn check(context: &Context<'_>, groups: &[GroupState], totals: &mut InodeTotals) {
    let volume = context.volume;
    let geometry = context.geometry;
    let unlinked = &mut totals.unlinked;
    let unknown = &totals.unknown;
    // Lists that damage has cut short, by AG and bucket.
    let mut cut = std::collections::BTreeSet::new();
    for (ag, agi) in groups.iter().filter_map(|group| Some((group.number, group.agi.as_ref()?))) {
        for (bucket, head) in (0..).zip(&agi.unlinked) {
            let mut next = head.get();
            let mut holder = None;
            while next != NULL32 {
                let number = geometry.join_inode(ag, next);
                let found = unlinked
                    .binary_search_by_key(&number, |inode| inode.inode)
                    .ok()
                    .map(|at| &mut unlinked[at]);
                // An inode belongs on the list that its number selects, and only once.
                let fits = geometry.is_valid_ag_inode(ag, next) && next % 64 == bucket;
                let Some(inode) = found.filter(|inode| fits && inode.links == 0 && !inode.listed)
                else {
                    // A head outside the AG has its finding already.
                    let reported = holder.is_none() && !geometry.is_valid_ag_inode(ag, next);
                    if !reported && !unknown.covers(geometry, number) {
                        let place = match holder {
                            Some(holder) => volume.inode_place(Structure::Inode, holder),
                            None => volume.header_place(Structure::Agi, ag),
                        };
                        let bucket = holder.is_none().then_some(bucket);
                        context.report(Problem::new(
                            place,
                            Detail::BrokenUnlinkedList { bucket, next },
                        ));
                    }
                    cut.insert((ag, bucket));
                    break;
                };
                inode.listed = true;
                (next, holder) = (inode.next, Some(number));
            }
        }
    }
    // Only a mount that replays a log frees these.
    if context.replay.is_none() {
        let listed: Vec<_> = unlinked
            .iter()
            .filter(|it| it.listed)
            .map(|it| geometry.split_inode(it.inode).0)
            .collect();
        for in_ag in listed.chunk_by(|one, other| one == other) {
            let problem = Problem::new(
                volume.header_place(Structure::Agi, in_ag[0]),
                Detail::LeftUnlinked(in_ag.len() as u64),
            );
            context.collector.add(problem, Severity::Warning);
        }
    }
    for inode in unlinked.iter().filter(|inode| !inode.listed) {
        let (ag, within) = geometry.split_inode(inode.inode);
        let place = Place {
            group: Some(Group::Ag(ag)),
            ..volume.inode_place(Structure::Inode, inode.inode)
        };
        if inode.links > 0 {
            context
                .report(Problem::new(place, Detail::LinkedButOnUnlinkedList { next: inode.next }));
        } else if !cut.contains(&(ag, within % 64)) {
            context.report(Problem::new(place, Detail::MissingFromUnlinkedList));
        }
    }
}
