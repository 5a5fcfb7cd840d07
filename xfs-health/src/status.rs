//! What the kernel has marked as sick or checked since the mount. Asking checks nothing.

use crate::coverage::Statement;
use crate::kernel::xfs;
use crate::mount::Root;
use crate::{
    Ag, AgParts, Error, Facility, Features, FsParts, Geometry, Mount, Parts, Result, RtGroup,
    RtGroupParts, Verdict,
};
use std::fmt;
use xfs_health_sys::{xfs_ag_geometry, xfs_rtgroup_geometry};

/// The marks on the file system and its groups. Files are not covered.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Status {
    /// Healthy only if nothing is sick and every structure of every group has been checked.
    pub verdict: Verdict,
    /// All that is marked as sick.
    pub sick: Vec<Parts>,
    /// The groups' structures that nothing has checked since the mount.
    pub unchecked: Vec<Parts>,
    /// Which metadata of the whole file system has been checked.
    pub checked: FsParts,
    /// Sizes and features.
    pub geometry: Geometry,
    /// Each allocation group.
    pub ags: Vec<AgStatus>,
    /// Each realtime group.
    pub rt_groups: Vec<RtGroupStatus>,
}

/// An allocation group's counters and marks. If its headers cannot be read, the counters are 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[doc(alias("xfs_ag_geometry", "XFS_IOC_AG_GEOMETRY"))]
pub struct AgStatus {
    /// Which group.
    pub group: Ag,
    /// Its blocks.
    pub blocks: u32,
    /// Those that are free.
    pub free_blocks: u32,
    /// Its inodes.
    pub inodes: u32,
    /// Those that are free.
    pub free_inodes: u32,
    /// What is sick. The kernel does not say which header is unreadable, so both count then.
    pub sick: AgParts,
    /// What has been checked.
    pub checked: AgParts,
}

/// A realtime group's size and marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[doc(alias("xfs_rtgroup_geometry", "XFS_IOC_RTGROUP_GEOMETRY"))]
pub struct RtGroupStatus {
    /// Which group.
    pub group: RtGroup,
    /// Its blocks.
    pub blocks: u32,
    /// What is sick.
    pub sick: RtGroupParts,
    /// What has been checked.
    pub checked: RtGroupParts,
}

impl Mount {
    /// Reads the kernel's marks. This needs no privilege.
    ///
    /// ```no_run
    /// for parts in xfs_health::Mount::open("/data")?.status()?.sick {
    ///     println!("sick: {parts}");
    /// }
    /// # Ok::<(), xfs_health::Error>(())
    /// ```
    pub fn status(&self) -> Result<Status> {
        self.root()?.status()
    }
}

impl Geometry {
    /// The structures that each AG has.
    pub(crate) fn ag_parts(&self) -> AgParts {
        let mut parts = AgParts::all() - AgParts::INODES;
        parts.set(AgParts::FREE_INODE_BTREE, self.has(Features::FREE_INODE_BTREE));
        parts.set(AgParts::REVERSE_MAPS, self.has(Features::REVERSE_MAP));
        parts.set(AgParts::REFCOUNTS, self.has(Features::REFLINK));
        parts
    }

    /// The structures that a realtime group has.
    pub(crate) fn rt_group_parts(&self, group: RtGroup) -> RtGroupParts {
        let grouped = self.rt_group_count > 0;
        let zoned = self.has(Features::ZONED);
        let mut parts = RtGroupParts::empty();
        parts.set(RtGroupParts::SUPERBLOCK, grouped && !zoned && group.0 == 0);
        parts.set(RtGroupParts::BITMAP | RtGroupParts::SUMMARY, !zoned);
        parts.set(RtGroupParts::REVERSE_MAPS, grouped && self.has(Features::REVERSE_MAP));
        parts.set(RtGroupParts::REFCOUNTS, grouped && self.has(Features::REFLINK));
        parts
    }
}

impl Root {
    pub(crate) fn status(&self) -> Result<Status> {
        let geometry = self.geometry;
        let (sick, checked) = geometry.marks.ok_or(Error::Unsupported(Facility::SicknessMarks))?;
        let ags = geometry.ags().map(|group| self.ag_status(group)).collect::<Result<Vec<_>>>()?;
        let rt_groups = (0..geometry.rt_group_count)
            .map(|number| self.rt_group_status(RtGroup(number)))
            .collect::<Result<Vec<_>>>()?;

        // Without groups, the realtime device's marks are among the file system's.
        let ungrouped = if geometry.rt_blocks > 0 && rt_groups.is_empty() {
            FsParts::RT_BITMAP | FsParts::RT_SUMMARY
        } else {
            FsParts::empty()
        };
        let mut marks = vec![(Parts::FileSystem { parts: sick }, (ungrouped - checked).bits())];
        marks.extend(ags.iter().map(|ag| {
            (
                Parts::Ag { group: ag.group, parts: ag.sick },
                (geometry.ag_parts() - ag.checked).bits(),
            )
        }));
        marks.extend(rt_groups.iter().map(|rt| {
            (
                Parts::RtGroup { group: rt.group, parts: rt.sick },
                (geometry.rt_group_parts(rt.group) - rt.checked).bits(),
            )
        }));
        let some = |parts: &Parts| parts.bits() != 0;
        let sick: Vec<Parts> = marks.iter().map(|&(sick, _)| sick).filter(some).collect();
        let unchecked: Vec<Parts> = marks
            .iter()
            .map(|&(sick, unchecked)| sick.with_bits(unchecked & !sick.bits()))
            .filter(some)
            .collect();
        let statement = Statement {
            planned: geometry.ag_count.into(),
            done: ags.len() as u64,
            gaps: unchecked.len(),
            ending: self.last_look()?,
        };
        Ok(Status {
            verdict: statement.verdict(!sick.is_empty()),
            sick,
            unchecked,
            checked,
            geometry,
            ags,
            rt_groups,
        })
    }

    fn ag_status(&self, group: Ag) -> Result<AgStatus> {
        let request = xfs_ag_geometry { ag_number: group.0, ..Default::default() };
        let raw = match xfs::ag_geometry(self.fd(), request) {
            Err(errno) if errno.is_damage() => self.still_running().map(|()| xfs_ag_geometry {
                ag_sick: (AgParts::AGF | AgParts::AGI).bits(),
                ..request
            })?,
            result => result.map_err(|errno| Facility::SicknessMarks.error(errno))?,
        };
        let [sick, checked] = [raw.ag_sick, raw.ag_checked].map(AgParts::from_bits_retain);
        Ok(AgStatus {
            group,
            blocks: raw.ag_length,
            free_blocks: raw.ag_freeblks,
            inodes: raw.ag_icount,
            free_inodes: raw.ag_ifree,
            sick,
            checked,
        })
    }

    fn rt_group_status(&self, group: RtGroup) -> Result<RtGroupStatus> {
        let request = xfs_rtgroup_geometry { rg_number: group.0, ..Default::default() };
        let raw = xfs::rt_group_geometry(self.fd(), request)
            .map_err(|errno| Facility::SicknessMarks.error(errno))?;
        let [sick, checked] = [raw.rg_sick, raw.rg_checked].map(RtGroupParts::from_bits_retain);
        Ok(RtGroupStatus { group, blocks: raw.rg_length, sick, checked })
    }
}

/// The geometry, the marks and the verdict, a line each.
impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Geometry { uuid, data_blocks, block_size, ag_count, .. } = self.geometry;
        writeln!(
            f,
            "XFS {uuid}: {data_blocks} blocks of {block_size} bytes in {ag_count} AGs, and {} realtime groups",
            self.geometry.rt_groups().count()
        )?;
        for parts in &self.sick {
            writeln!(f, "sick: {parts}")?;
        }
        match &self.unchecked[..] {
            [] => {}
            [only] => writeln!(f, "not checked since the mount: {only}")?,
            [first, rest @ ..] => writeln!(
                f,
                "not checked since the mount: {first}; and parts of {} more groups",
                rest.len()
            )?,
        }
        write!(
            f,
            "covered: the kernel's sickness marks on the file system and its groups. Files are not covered\n{}",
            self.verdict
        )
    }
}
