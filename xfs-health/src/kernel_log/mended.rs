//! Whether corruption that was logged has been repaired since.
//!
//! The log never takes anything back. Without online scrub nothing can be repaired before the next
//! mount, which starts afresh. With it, we have the place checked again.

use super::Trouble;
use crate::mount::Root;
use crate::owners::Holder;
use crate::scrub::{Engine, Outcome};
use crate::{Ino, Parts, Result, SectorRange, Verdict, release};
use std::time::Duration;

impl Root {
    /// Ask this only while nothing is marked as sick. `saw_cure` says that a mark was seen to go.
    ///
    /// Whatever keeps the place from being checked leaves the corruption standing.
    pub(crate) fn is_mended(&self, trouble: Trouble, saw_cure: bool) -> bool {
        let engine = Engine::new(self, Duration::ZERO, true);
        if !release::marks_corruption() || engine.probe(false).is_err() {
            return false;
        }
        let is_sound = match trouble {
            Trouble::Corruption { inode: Some(inode), .. } => self.inode_is_sound(&engine, inode),
            Trouble::Corruption { at: Some(at), .. } => self.sector_is_sound(&engine, at),
            // This kernel has marked the place that it did not log, and only a scrub clears a mark.
            Trouble::Corruption { .. } => {
                self.status().map(|status| saw_cure || status.unchecked.is_empty())
            }
            _ => Ok(false),
        };
        is_sound.unwrap_or(false)
    }

    fn inode_is_sound(&self, engine: &Engine<'_>, number: Ino) -> Result<bool> {
        Ok(all_sound(&engine.scrub_inode(number, self.look_up(number)?)?))
    }

    fn sector_is_sound(&self, engine: &Engine<'_>, at: SectorRange) -> Result<bool> {
        for owner in self.owners(&[at])? {
            let is_sound = match owner.holder {
                _ if owner.doubt.is_some() => false,
                Holder::Free => true,
                Holder::File { inode, .. } => self.inode_is_sound(engine, inode.number)?,
                _ => {
                    let group = self.geometry.ag_of_sector(at.start.0);
                    all_sound(
                        &engine
                            .scrub_parts(Parts::Ag { group, parts: self.geometry.ag_parts() })?,
                    )
                }
            };
            if !is_sound {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn all_sound(outcomes: &[Outcome]) -> bool {
    outcomes.iter().all(|outcome| outcome.verdict() == Verdict::Healthy)
}
