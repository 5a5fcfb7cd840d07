//! The causes and the steps that a report can name.

use crate::advice::{Command, Target, Task};
use std::fmt;

/// A likely cause.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Diagnosis {
    /// Which.
    pub cause: Cause,
    /// The same in a sentence.
    pub summary: String,
    /// What speaks for it.
    pub evidence: Vec<String>,
    /// The byte of the device that it is about: where a shifted file system starts, or the one with the flipped bit.
    pub offset: Option<i64>,
    /// The safest thing to do about it.
    pub next: Step,
}

/// Something to do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Step {
    /// What kind of thing.
    pub action: Action,
    /// The advice in words.
    pub text: String,
    /// What to run, if the step is a command.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub command: Option<Command>,
    /// The same as a line for a shell. This crate leaves it empty, because it does not know what the
    /// disk is called. A caller that fills it in gets it printed behind the text.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub command_line: Option<String>,
}

macro_rules! codes {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $code:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$about])* $variant,)*
        }

        impl $name {
            /// Its stable code, as in JSON.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $code,)* }
            }
        }
    };
}

codes! {
    /// What can have happened to a file system.
    Cause {
        /// Sound blocks lie in the wrong places: an array's members or chunk size are wrong.
        MisplacedBlocks = "misplaced_blocks",
        /// The file system starts at another offset.
        ShiftedStart = "shifted_start",
        /// A label, a partition table or another file system was written over its start.
        OverwrittenStart = "overwritten_start",
        /// The device is shorter than the file system.
        ShortDevice = "short_device",
        /// mkfs did not finish.
        UnfinishedMkfs = "unfinished_mkfs",
        /// A repair did not finish.
        UnfinishedRepair = "unfinished_repair",
        /// The device fails to read some sectors, or a copy of it lacks them.
        UnreadableSectors = "unreadable_sectors",
        /// Zeroes lie where metadata should.
        ZeroedBlocks = "zeroed_blocks",
        /// One bit under a checksum is wrong.
        FlippedBit = "flipped_bit",
        /// The log was written by a machine of the other byte order.
        ForeignLog = "foreign_log",
        /// An old kernel gave the free list one slot too few.
        FreeListPadding = "free_list_padding",
/// The first superblock is wrong, or all of them have one wrong field, and nothing else is damaged.
WrongSuperblock = "wrong_superblock",
/// Blocks with right checksums contradict each other, as when some of them are older than the rest.
StaleData = "stale_data",
    }
}

codes! {
    /// What can be done. Only `Repair`, `RepairWithoutLog` and `MakeAgain` may lose data.
    Action {
        /// Run the check again, as the text says.
        CheckAgain = "check_again",
        /// Assemble the array correctly.
        FixArray = "fix_array",
        /// Open it at another offset.
        UseOffset = "use_offset",
        /// Give the device its full size again.
        RestoreSize = "restore_size",
        /// Copy the whole device.
        CopyDevice = "copy_device",
        /// Give ddrescue's map of the copy.
        UseBadMap = "use_bad_map",
        /// Copy the files out.
        Rescue = "rescue",
        /// Test the memory and the cables.
        TestHardware = "test_hardware",
        /// Mount and unmount it.
        Mount = "mount",
        /// Repair it.
        Repair = "repair",
        /// Run `xfs_repair -L`, which throws the log away. This version never advises that, since its own repair keeps what a log still holds.
        RepairWithoutLog = "repair_without_log",
        /// Run mkfs again.
        MakeAgain = "make_again",
/// Look at the plan of a repair, which writes nothing.
PlanRepair = "plan_repair",
    }
}

impl Action {
    pub(super) fn writes(self) -> bool {
        matches!(self, Self::Mount | Self::Repair | Self::RepairWithoutLog | Self::MakeAgain)
    }
}

impl Step {
    pub(super) fn new(action: Action, text: impl Into<String>) -> Self {
        Self { action, text: text.into(), command: None, command_line: None }
    }

    /// Adds a command, for the file system that the report is about.
    pub(super) fn running(self, task: Task) -> Self {
        self.running_on(task, Target::default())
    }

    pub(super) fn running_on(self, task: Task, target: Target) -> Self {
        Self { command: Some(Command::new(task, target)), ..self }
    }

    /// Points its command at the copy that an earlier step has made.
    pub(super) fn on_copy(mut self) -> Self {
        self.command.iter_mut().for_each(|command| command.on_copy = true);
        self
    }

    /// Points its command at `target`, unless the step has chosen another place on the disk.
    pub fn aim_at(&mut self, target: &Target) {
        if let Some(command) = self.command.as_mut().filter(|it| it.target == Target::default()) {
            command.target = target.clone();
        }
    }
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "likely cause [{}]: {}", self.cause.as_str(), self.summary)?;
        self.evidence.iter().try_for_each(|line| write!(f, "\n  because {line}"))
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)?;
        self.command_line.iter().try_for_each(|line| write!(f, ". Run: {line}"))
    }
}
