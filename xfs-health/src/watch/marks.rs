//! Turns the kernel's marks into the events that would have told of them.

use super::State;
use crate::inodes::Lookup;
use crate::monitor::{Condition, EventKind};
use crate::mount::Root;
use crate::{Error, Ino, Inode, Parts, Result};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Whose marks to read, besides the groups' and those of the files that are known to be sick.
pub(super) enum Files<'a> {
    Only(&'a [Inode]),
    All { cancel: &'a AtomicBool },
}

/// How the marks differ from `state`.
pub(super) fn changes(root: &Root, state: &State, files: Files<'_>) -> Result<Vec<EventKind>> {
    let mut now: BTreeMap<Parts, Parts> = BTreeMap::new();
    let mut note = |number: Ino, lookup: Lookup| {
        now.extend(lookup.sickness(number).map(|parts| (parts.with_bits(0), parts)))
    };
    match files {
        Files::All { cancel } => {
            root.for_each_inode(|number, lookup| {
                note(number, lookup);
                if cancel.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
            })?;
        }
        Files::Only(suspects) => {
            for inode in
                state.sick().filter_map(|parts| parts.inode()).chain(suspects.iter().copied())
            {
                note(inode.number, root.look_up(inode.number)?);
            }
        }
    }
    // After the files, because loading them can mark their groups.
    now.extend(root.status()?.sick.into_iter().map(|parts| (parts.with_bits(0), parts)));

    // A sick inode that leaves memory loses its marks, and only its AG remembers that there was one.
    let some_forgotten = now.values().any(Parts::hide_inodes);
    let cured = state.sick().filter(|parts| !(some_forgotten && parts.inode().is_some()));
    let cured = cured.map(|parts| {
        (
            Condition::Healthy,
            parts.with_bits(parts.bits() & !now.get(&parts.with_bits(0)).map_or(0, Parts::bits)),
        )
    });
    let fresh = now
        .values()
        .map(|&parts| (Condition::Sick, parts.with_bits(parts.bits() & !state.sick_among(parts))));
    Ok(cured
        .chain(fresh)
        .filter(|(_, parts)| parts.bits() != 0)
        .map(|(condition, parts)| EventKind::Metadata { condition, parts })
        .collect())
}
