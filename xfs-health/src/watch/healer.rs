//! Decides what a watcher repairs, and does it.

use super::locator::Locator;
use super::{Notice, State};
use crate::mount::Root;
use crate::scrub::{Engine, Finding};
use crate::{Features, Parts};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// A failed repair makes the kernel report the damage again, so it is not tried again for a while.
const RETRY_AFTER: Duration = Duration::from_secs(600);

#[derive(Debug, Default)]
pub(super) struct Healer {
    given_up: BTreeMap<Parts, Instant>,
}

impl Healer {
    pub(super) fn heal(
        &mut self,
        root: &Root,
        state: &State,
        locator: &Locator,
        parts: Parts,
    ) -> Vec<Notice> {
        self.given_up.retain(|_, when| when.elapsed() < RETRY_AFTER);
        if self.given_up.contains_key(&parts) {
            return Vec::new();
        }
        let result = if state.media_errors > 0 {
            Err("the device has had a media error, and a repair could make things worse".into())
        } else if parts.inode().is_some() && !root.geometry.has(Features::REVERSE_MAP) {
            Err("without reverse maps, repairing a file can lose its data".into())
        } else {
            Engine::new(root, Duration::ZERO, true)
                .repair_parts(parts)
                .map_err(|error| error.to_string())
        };
        let outcomes = result.as_deref().unwrap_or_default();
        if outcomes.is_empty()
            || outcomes.iter().any(|outcome| outcome.verdict() == crate::Verdict::Damaged)
        {
            self.given_up.insert(parts, Instant::now());
        }
        match result {
            Ok(outcomes) => outcomes
                .into_iter()
                .map(|outcome| {
                    Notice::Repair(Finding::new(
                        outcome,
                        parts.inode().map(|inode| locator.get(inode)),
                    ))
                })
                .collect(),
            Err(reason) => vec![Notice::NotRepaired { parts, reason }],
        }
    }
}
