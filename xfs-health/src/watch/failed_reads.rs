//! Finds the sectors that made a logged read fail.
//!
//! The kernel logs only where a request began. That may be a megabyte before the bad sector, in a file
//! that reads well.

use crate::kernel_log::Trouble;
use crate::{Mount, Sector, SectorRange};
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

/// No disk's requests are longer unless an administrator raises the limit: 4 MiB.
const LONGEST_REQUEST: u64 = 8192;
/// A failing disk can take seconds for each read, and other news must not wait for long.
const TIME_FOR_READS: Duration = Duration::from_secs(10);
const MOST_REMEMBERED: usize = 4096;

/// What a second read of a failed request has shown.
pub(super) enum Reread {
    Bad(Vec<SectorRange>),
    Good,
    /// It could not be read again, or not in time.
    Unknown,
}

/// Our own reads of a bad sector are logged too. Remembering it keeps those from causing more reads.
#[derive(Debug, Default)]
pub(super) struct FailedReads {
    bad: BTreeSet<SectorRange>,
    /// The requests that could not be narrowed to sectors.
    unclear: BTreeSet<SectorRange>,
}

/// Where a read began that the disk has failed.
pub(super) fn start_of(trouble: Trouble) -> Option<SectorRange> {
    if let Trouble::FailedRequest { at, write: false, .. } = trouble { at } else { None }
}

impl FailedReads {
    /// `began` is when this turn's reading did.
    pub(super) fn reread(&mut self, mount: &Mount, start: SectorRange, began: Instant) -> Reread {
        let request = SectorRange { end: Sector(start.start.0 + LONGEST_REQUEST), ..start };
        let overlaps = |it: &&SectorRange| {
            it.device == request.device && it.start < request.end && request.start < it.end
        };
        let known: Vec<SectorRange> = self.bad.iter().filter(overlaps).copied().collect();
        if !known.is_empty() {
            return Reread::Bad(known);
        }
        let is_full = self.bad.len() + self.unclear.len() >= MOST_REMEMBERED;
        if is_full
            || began.elapsed() > TIME_FOR_READS
            || self.unclear.iter().any(|it| overlaps(&it))
        {
            return Reread::Unknown;
        }
        let mut bad = Vec::new();
        let mut is_clear = true;
        match mount.verify_media(request.device).range(request.start..request.end).steps() {
            Err(_) => is_clear = false,
            Ok(steps) => {
                for step in steps {
                    match step.map(|step| step.bad()) {
                        Ok(None) if began.elapsed() <= TIME_FOR_READS => {}
                        Ok(Some(it)) if it.certainty == crate::media::Certainty::Exact => {
                            bad.push(it.range)
                        }
                        _ => {
                            is_clear = false;
                            break;
                        }
                    }
                }
            }
        }
        if !is_clear {
            self.unclear.insert(request);
        }
        self.bad.extend(&bad);
        match bad.is_empty() {
            false => Reread::Bad(bad),
            true if is_clear => Reread::Good,
            true => Reread::Unknown,
        }
    }
}
