//! What a repair will do and what that will cost, ready to be carried out.

use super::action::Action;
use super::disk::apply::{self, Writes};
use super::disk::undo_file::UndoFile;
use crate::inventory::loss::{self, Loss, Totals};
use crate::words::Count;
use crate::{Devices, Result};
use std::fmt;

/// In [`Summary::brief`]. The losses are never cut short.
const MOST_ACTIONS_OF_A_KIND: usize = 10;

/// A repair that has been worked out and checked, but not written. It keeps its devices open.
#[must_use = "nothing is written until it is applied"]
pub struct Plan {
    pub(super) summary: Summary,
    pub(super) devices: Devices,
    /// `None` if there is nothing to do.
    pub(super) writes: Option<Writes>,
}

/// A [`Plan`] as data.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Summary {
    /// Whether every file is whole afterwards: there are no losses and no doubts.
    pub whole: bool,
    /// What it does. If this is empty, nothing is written.
    pub actions: Vec<Action>,
    /// The files that will not be whole, or may not be, under the paths that they will have.
    pub losses: Vec<Loss>,
    /// The same in short.
    pub totals: Totals,
    /// What may have made any file wrong or absent, such as a log that could not be replayed in full.
    pub doubts: Vec<String>,
    /// What is worth knowing, and costs nothing.
    pub notes: Vec<String>,
}

impl Plan {
    /// All that it says.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// What it does.
    pub fn actions(&self) -> &[Action] {
        &self.summary.actions
    }

    /// The files that will not be whole, or may not be.
    pub fn losses(&self) -> &[Loss] {
        &self.summary.losses
    }

    /// What may have made any file wrong or absent.
    pub fn doubts(&self) -> &[String] {
        &self.summary.doubts
    }

    /// Whether there is nothing to replay or mend.
    pub fn is_empty(&self) -> bool {
        self.writes.is_none()
    }

    /// Whether it can be applied with nobody to ask, because it loses and doubts nothing.
    ///
    /// That also holds for the rest of a repair that was cut off, whose losses have been accepted before.
    pub fn is_lossless(&self) -> bool {
        self.summary.whole || self.actions() == [Action::FinishRepair]
    }

    /// Fills and syncs the undo file, and then writes the repair. An empty plan writes neither.
    ///
    /// A power cut at any moment leaves the disk unchanged, repaired, or marked so that no kernel mounts
    /// it. Then either a second repair finishes the work, or the undo file takes it back.
    ///
    /// # Errors
    ///
    /// After [`Error::Hindered`](crate::Error::Hindered) nothing has been written to the disk.
    /// [`Error::Write`](crate::Error::Write) leaves it as a power cut would.
    pub fn apply(&self, undo_file: UndoFile) -> Result<()> {
        self.writes.as_ref().map_or(Ok(()), |writes| apply::run(writes, &self.devices, undo_file))
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.summary.fmt(f)
    }
}

impl Summary {
    /// The same text, with no more than ten actions of each kind.
    pub fn brief(&self) -> impl fmt::Display {
        Text(self, MOST_ACTIONS_OF_A_KIND)
    }

    /// A line for each loss and each doubt, for the journal. A later run repeats them as they are.
    pub(super) fn costs_in_words(&self) -> String {
        let mut text = String::new();
        _ = loss::write_list(&mut text, &self.losses);
        self.doubts.iter().fold(text, |text, doubt| text + doubt + "\n")
    }
}

/// The actions, the losses, the doubts and the notes, a line each, and then the totals.
impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Text(self, usize::MAX).fmt(f)
    }
}

struct Text<'a>(&'a Summary, usize);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let &Self(summary, most) = self;
        for alike in summary
            .actions
            .chunk_by(|one, other| std::mem::discriminant(one) == std::mem::discriminant(other))
        {
            alike.iter().take(most).try_for_each(|action| writeln!(f, "plan: {action}"))?;
            if alike.len() > most {
                writeln!(f, "plan: and {} of that kind", Count(alike.len() - most, "more step"))?;
            }
        }
        loss::write_list(f, &summary.losses)?;
        summary.doubts.iter().try_for_each(|doubt| writeln!(f, "doubt: {doubt}"))?;
        summary.notes.iter().try_for_each(|note| writeln!(f, "note: {note}"))?;
        let subject =
            if summary.actions.is_empty() { "nothing needs repair" } else { "after the repair" };
        match summary.losses.is_empty() {
            _ if summary.whole && summary.actions.is_empty() => f.write_str(subject),
            _ if summary.whole => write!(f, "{subject}: no file is lost or in doubt"),
            true => write!(f, "{subject}: no file is known to be lost, but see the doubts above"),
            false => write!(f, "{subject}: {}", summary.totals),
        }
    }
}
