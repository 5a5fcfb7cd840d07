//! The one place where a check becomes a verdict.
//!
//! A check cannot say "healthy" by merely having found nothing. It states how much it meant to
//! cover, how much it did, and how the file system was when it ended.

use crate::mount::Root;
use crate::{Error, Result, Verdict};

/// How the file system was after the work. Only [`Root::last_look`] can say that it was running.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ending(Seen);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Seen {
    #[default]
    Nothing,
    Running,
    Stopped,
}

impl Root {
    /// Fails if the file system has shut down, or has lost a device.
    pub(crate) fn last_look(&self) -> Result<Ending> {
        self.still_running()?;
        self.require_devices()?;
        Ok(Ending(Seen::Running))
    }
}

impl Ending {
    /// The ending of work that `error` has cut short.
    pub(crate) fn after(error: &Error) -> Self {
        Self(if error.is_damage() { Seen::Stopped } else { Seen::Nothing })
    }
}

/// What a check has covered, in units of its own: groups, sectors.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Statement {
    pub planned: u64,
    pub done: u64,
    /// How many things the result lists as not checked.
    pub gaps: usize,
    pub ending: Ending,
}

impl Statement {
    pub(crate) fn verdict(self, found_damage: bool) -> Verdict {
        if found_damage || self.ending.0 == Seen::Stopped {
            return Verdict::Damaged;
        }
        let is_whole = self.done >= self.planned && self.gaps == 0;
        if is_whole && self.ending.0 == Seen::Running { Verdict::Healthy } else { Verdict::Unknown }
    }
}

#[cfg(test)]
impl Ending {
    pub(crate) const RUNNING: Self = Self(Seen::Running);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn healthy_needs_all_of_the_plan_no_gap_and_a_last_look() {
        let whole = Statement { planned: 4, done: 4, gaps: 0, ending: Ending::RUNNING };
        assert_eq!(whole.verdict(false), Verdict::Healthy);
        for short in [
            Statement { done: 3, ..whole },
            Statement { gaps: 1, ..whole },
            Statement { ending: Ending::default(), ..whole },
            Statement { ending: Ending::after(&Error::Cancelled), ..whole },
        ] {
            assert_eq!(short.verdict(false), Verdict::Unknown, "{short:?}");
            assert_eq!(short.verdict(true), Verdict::Damaged, "{short:?}");
        }
        let ending = Ending::after(&Error::ShutDown("/data".into()));
        assert_eq!(Statement { ending, ..whole }.verdict(false), Verdict::Damaged);
    }
}
