//! One partition or logical volume.

use crate::advice::{Command, Container, Target, Task};
use crate::device::failure::MissingReason;
use crate::device::{DiskContext, Readers, Slices};
use crate::probe::{blank::is_blank, choose};
use crate::{Device, Devices, Error, Foreign, Mistake, Result};
use std::fmt;
use std::sync::Arc;

/// A partition, a logical volume, or a whole disk.
#[derive(Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Part {
    /// `2` for a partition, `vg/lv` for a logical volume, and `vg/lv:2` for a partition in that.
    #[cfg_attr(feature = "serde", serde(rename = "volume"))]
    pub name: String,
    /// Its first byte on the disk.
    pub offset: Option<u64>,
    /// Its length in bytes.
    pub size: u64,
    /// What is in it.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub holds: Holds,
    #[cfg_attr(feature = "serde", serde(rename = "content", default = "Content::unknown"))]
    pub(super) content: Content,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(super) is_in_mirror: bool,
    /// If it is the data of a mirror: the member that it lies in, and where it starts there.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(super) member: Option<(Arc<Slices>, u64)>,
    /// `None` if its pieces cannot be put together.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(super) slices: Option<Arc<Slices>>,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(super) is_whole_disk: bool,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(super) context: DiskContext,
}

/// What is in a [`Part`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(tag = "holds", rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Holds {
    /// An XFS, which may be damaged.
    Xfs,
    /// Something that is no XFS and holds none.
    #[non_exhaustive]
    Other {
        /// What it is.
        what: String,
    },
    /// Something that was not looked into, and may hold an XFS.
    #[non_exhaustive]
    Unopened {
        /// What it is.
        what: String,
        /// What to do to reach its contents, in words.
        next: String,
        /// The command that does so, if there is one.
        #[cfg_attr(feature = "serde", serde(skip))]
        command: Option<Command>,
    },
}

/// Whether a device may be formatted. Only a [`Blank`](Self::Blank) one holds nothing that anyone could miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Content {
    /// No signature and no XFS superblock was found. Its first and last MiB are zeroes, and so are
    /// 1,024 samples from all over it.
    Blank,
    /// An XFS, which may be damaged, or may start elsewhere than at its first byte.
    Xfs,
    /// Something else with a known signature.
    Other,
    /// Data without a known signature, or sectors that cannot be read.
    Unknown,
}

#[cfg(feature = "serde")]
impl Content {
    fn unknown() -> Self {
        Self::Unknown
    }
}

impl Holds {
    /// The part's [`set_context`](Part::set_context) gives the command its target.
    pub(super) fn unopened(what: impl ToString, next: &str, task: Option<Task>) -> Self {
        let command = task.map(|task| Command::new(task, Target::default()));
        Self::Unopened { what: what.to_string(), next: next.into(), command }
    }

    pub(super) fn container(what: impl ToString, container: Container) -> Self {
        Self::unopened(what, container.how_to_open(), Some(Task::Open(container)))
    }
}

impl Part {
    pub(super) fn new(name: String, slices: Slices, holds: Holds) -> Self {
        let offset = slices.disk_offset(0);
        let size = slices.size();
        Self { offset, slices: Some(slices.into()), ..Self::out_of_reach(name, size, holds) }
    }

    pub(super) fn out_of_reach(name: String, size: u64, holds: Holds) -> Self {
        let context = DiskContext::default();
        let content = if holds == Holds::Xfs { Content::Xfs } else { Content::Other };
        Self {
            name,
            offset: None,
            size,
            holds,
            content,
            is_in_mirror: false,
            member: None,
            slices: None,
            is_whole_disk: false,
            context,
        }
    }

    pub(super) fn set_context(&mut self, disk: &DiskContext, volume: Option<String>, is_raw: bool) {
        let bytes =
            self.slices.as_ref().and_then(|slices| slices.only_stretch()).filter(|_| is_raw);
        let offset =
            self.member.as_ref().map(|&(_, start)| start as i64).filter(|&start| start > 0);
        self.context = DiskContext {
            target: Target { volume, offset, bytes },
            is_in_mirror: self.is_in_mirror,
            ..disk.clone()
        };
        if let Holds::Unopened { command: Some(command), .. } = &mut self.holds {
            command.target = self.context.target.clone();
        }
    }

    fn slices(&self) -> Result<&Arc<Slices>> {
        self.slices.as_ref().ok_or_else(|| Error::WhichVolume(format!("cannot open {self}")))
    }

    /// Whether it is blank, holds an XFS, or holds something else. If its first sector does not tell,
    /// this searches it for a copy of the superblock.
    pub fn content(&self) -> Content {
        let (Content::Xfs, Some(slices)) = (self.content, &self.slices) else {
            return self.content;
        };
        let device = Readers::new(Devices::new(slices.clone())).data;
        match choose::find(&device) {
            Ok(_)
            | Err(
                Error::Corrupt(_) | Error::Unsupported(_) | Error::NotXfs(Foreign::Shifted { .. }),
            ) => Content::Xfs,
            Err(Error::NotXfs(Foreign::Unknown | Foreign::Empty)) if is_blank(&device) => {
                Content::Blank
            }
            Err(Error::NotXfs(foreign)) if foreign != Foreign::Unknown => Content::Other,
            Err(_) => Content::Unknown,
        }
    }

    /// Where it is, for the [commands](crate::advice) that advice refers to.
    pub fn target(&self) -> &Target {
        &self.context.target
    }

    /// Its bytes, for use as a log or a realtime device.
    pub fn device(&self) -> Result<Arc<dyn Device>> {
        Ok(self.slices()?.clone())
    }

    /// The devices of the file system or the metadump in it. Findings then have their
    /// [`disk_sector`](crate::check::Finding::disk_sector).
    pub fn devices(&self) -> Result<Devices> {
        let mut devices = Devices::detect(self.device()?)?;
        devices.context = self.context.clone();
        if !self.is_whole_disk && !devices.is_dump {
            devices.on_disk = self.slices.clone();
        }
        Ok(devices)
    }

    /// The same from byte `offset` on, for a file system that starts there. Below 0, so many bytes of
    /// its beginning are missing, and count as unreadable. In one half of a mirror, `offset` counts from
    /// the start of the member, with its RAID header.
    pub fn at_offset(&self, offset: i64) -> Result<Self> {
        let slices =
            self.member.as_ref().map_or_else(|| self.slices(), |(member, _)| Ok(member))?;
        let start = u64::try_from(offset).unwrap_or(0);
        let size = slices.size();
        if start >= size {
            return Err(Mistake::OffsetPastEnd.error(&[&offset, &size]));
        }
        let mut shifted = slices.empty();
        let mut context = self.context.clone();
        let earlier = context.target.offset.filter(|_| self.member.is_none());
        context.target.offset = Some(offset.saturating_add(earlier.unwrap_or(0)));
        if offset < 0 {
            if slices.known_bad().is_empty() {
                context.missing = MissingReason::BeforeStart;
            }
            shifted.append_missing(offset.unsigned_abs());
        }
        shifted.append(slices, start..u64::MAX);
        context.target.bytes = context.target.bytes.and(shifted.only_stretch());
        Ok(Self {
            context,
            is_in_mirror: self.is_in_mirror,
            ..Self::new(self.name.clone(), shifted, Holds::Xfs)
        })
    }
}

impl fmt::Display for Holds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Xfs => f.write_str("XFS"),
            Self::Other { what } => f.write_str(what),
            Self::Unopened { what, next, .. } => write!(f, "{what}. To look inside, {next}"),
        }
    }
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name.as_str() {
            "" => f.write_str("the disk")?,
            name => write!(f, "volume {name}")?,
        }
        write!(f, " ({} MiB", self.size >> 20)?;
        if let Some(offset) = self.offset.filter(|&offset| offset > 0) {
            write!(f, " at byte {offset}")?;
        }
        write!(f, "): {}", self.holds)
    }
}

impl fmt::Debug for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
