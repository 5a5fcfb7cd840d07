//! The causes and the steps that a report can name.

use std::fmt;

/// A likely cause.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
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
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Step {
    /// What kind of thing.
    pub action: Action,
    /// The advice in words.
    pub text: String,
}

macro_rules! codes {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $code:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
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
        /// xfs_repair did not finish.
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
    }
}

codes! {
    /// What can be done. Only the last three may lose data.
    Action {
        /// Run the check again, as the text says.
        CheckAgain = "check_again",
        /// Put the array together rightly.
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
        /// Run xfs_repair.
        Repair = "repair",
        /// Run `xfs_repair -L`, which throws the log away.
        RepairWithoutLog = "repair_without_log",
        /// Run mkfs again.
        MakeAgain = "make_again",
    }
}

impl Step {
    pub(super) fn new(action: Action, text: impl Into<String>) -> Self {
        Self { action, text: text.into() }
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
        f.write_str(&self.text)
    }
}
