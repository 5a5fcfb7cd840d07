//! From owners and locations to the damaged files of an alert.

use crate::Location;
use crate::owners::{FilePart, Holder, Owner};
use fshc_core::Evidence;
use std::ops::Range;

pub(super) fn add(evidence: &mut Evidence, location: &Location, bytes: Option<Range<u64>>) {
    location.paths().iter().for_each(|path| evidence.add_file(path, bytes.clone()));
}

/// Only damage to the contents has a range of bytes. Unwritten space holds nothing that could be lost.
pub(super) fn add_owner(evidence: &mut Evidence, owner: &Owner) {
    match &owner.holder {
        Holder::File { part: FilePart::Unwritten, .. } => {}
        Holder::File { part: FilePart::Data, location, bytes, .. } => {
            add(evidence, location, bytes.clone())
        }
        Holder::File { location, .. } => add(evidence, location, None),
        _ => {}
    }
}
