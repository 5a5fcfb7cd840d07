//! What is known of a mountpath.

use crate::mounts::changes::Table;
use crate::mounts::folder::Folder;
use crate::{Identity, Verdict};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::path::PathBuf;

/// A mountpath, as it is recorded.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Mountpath {
    /// Its directory, with symlinks resolved.
    #[serde(with = "crate::path_text")]
    pub path: PathBuf,
    /// The file system that it was attached on.
    pub identity: Identity,
    /// Whether that was read-only then, and has been ever since. If not, being read-only is a fault.
    pub read_only: bool,
    /// The whole disks under it, such as `sda`, when it was last seen.
    pub disks: Vec<String>,
    /// Its space when it was last attached, enabled or rescanned.
    pub capacity: Capacity,
    /// Why it is disabled, if it is.
    #[serde(deserialize_with = "Option::deserialize")]
    pub disabled: Option<Disabled>,
    /// Whether it is detached, and only remembered.
    pub detached: bool,
    /// A record from version 1 of the state file gets this at its first check.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) folder: Option<Folder>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) bookmarks: BTreeMap<String, String>,
}

impl Mountpath {
    /// Whether it lies on the same file system as `/`. That is how a mount point looks whose mount
    /// has failed. This reads the list of mounts, and touches no disk.
    pub fn is_on_system_disk(&self) -> bool {
        let table = Table::read();
        let device = |path: &Path| table.containing(path).map(|mount| mount.device);
        device(&self.path).is_some_and(|own| Some(own) == device(Path::new("/")))
    }

    /// What the checker of this name returned from [`Checker::bookmark`](crate::Checker::bookmark)
    /// when the mountpath was last enabled.
    pub fn bookmark(&self, checker: &str) -> Option<&str> {
        self.bookmarks.get(checker).map(String::as_str)
    }
}

/// Space, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Capacity {
    /// All of it.
    pub total: u64,
    /// What any user can still fill.
    pub free: u64,
}

/// Why a mountpath is disabled.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Disabled {
    /// Who did it.
    pub by: Actor,
    /// The verdict, or the operator's words.
    pub reason: String,
    /// When, in seconds from the Unix epoch.
    pub since: u64,
}

/// Who disabled a mountpath.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Actor {
    /// A check.
    Checker,
    /// A call of [`Fshc::disable`](crate::Fshc::disable).
    Operator,
}

impl Disabled {
    pub(crate) fn now(by: Actor, reason: impl ToString) -> Self {
        Self {
            by,
            reason: reason.to_string(),
            since: std::time::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs()),
        }
    }
}

impl fmt::Display for Disabled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "by {}: ",
            if self.by == Actor::Checker { "the checker" } else { "an operator" }
        )?;
        self.reason.chars().try_for_each(|letter| {
            if letter.is_control() {
                write!(f, "{}", letter.escape_debug())
            } else {
                write!(f, "{letter}")
            }
        })
    }
}

/// Whether a mountpath can be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// It can.
    Available,
    /// It was loaded from the state file, and its file system has not been looked for yet.
    Pending,
    /// Its file system is not mounted. It returns by itself when the same one is.
    Absent,
    /// A probe, here or in another process with this state file, has not returned. It returns by itself when that does.
    Suspect,
    /// It is out of use until it is enabled.
    Disabled,
    /// It is only remembered.
    Detached,
    /// Its root is there and cannot be opened, as after a shutdown. It returns by itself when that works.
    Unreachable,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// A mountpath, and how it is now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// What is recorded.
    #[serde(flatten)]
    pub mountpath: Mountpath,
    /// Whether it can be used.
    pub state: State,
    /// The verdict of its last check in this process.
    pub last_check: Option<Verdict>,
    /// What that check could not look at.
    pub not_seen: Vec<String>,
    /// Whether it is disabled only in this process, because the state file could not be written yet.
    pub unsaved: bool,
    /// Whether it is not mounted, while some disk goes by a name in [`Mountpath::disks`]. Names
    /// change, so that may be another disk.
    pub disks_in_doubt: bool,
}

impl Status {
    /// Whether a check has disabled it, and not an operator.
    pub fn is_condemned(&self) -> bool {
        let by = self.mountpath.disabled.as_ref().map(|disabled| disabled.by);
        self.state == State::Disabled && by == Some(Actor::Checker)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Mountpath { path, read_only, disks, capacity, disabled, .. } = &self.mountpath;
        write!(f, "{path:?}: {}", self.state)?;
        disabled
            .iter()
            .filter(|_| self.state == State::Disabled)
            .try_for_each(|disabled| write!(f, " {disabled}"))?;
        let disks = if disks.is_empty() { "no block device".into() } else { disks.join(", ") };
        let disks = if self.disks_in_doubt {
            format!("last seen on {disks}, which may be another disk by now")
        } else {
            format!("on {disks}")
        };
        write!(
            f,
            " ({} of {} MiB were free when it was last attached or rescanned, {disks}{})",
            capacity.free >> 20,
            capacity.total >> 20,
            if *read_only { ", read-only" } else { "" }
        )
    }
}
