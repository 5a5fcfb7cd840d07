//! The check of a whole disk: every XFS on it, and what could not be looked into.

use super::{Report, Verdict};
use crate::Result;
use crate::disk::{Disk, Holds, Part};

/// The result of [`Disk::check`].
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[must_use]
pub struct DiskReport {
    /// The worst of the volumes'. A disk without any is not called healthy.
    pub verdict: Verdict,
    /// The parts that hold an XFS, or may.
    pub volumes: Vec<VolumeReport>,
    /// The parts that hold something else.
    pub others: Vec<Part>,
    /// As [`Disk::notes`].
    pub notes: Vec<String>,
}

/// The result for one part of a disk.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VolumeReport {
    /// Which it is.
    pub part: Part,
    /// What its check found, or why there was none.
    pub report: Result<Report, String>,
}

impl VolumeReport {
    /// [`Verdict::Unknown`] if it was not checked.
    pub fn verdict(&self) -> Verdict {
        self.report.as_ref().map_or(Verdict::Unknown, |report| report.verdict)
    }
}

/// One flat object, so that what reads the report of a bare file system can read this too.
#[cfg(feature = "serde")]
impl serde::Serialize for VolumeReport {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(serde::Serialize)]
        struct Flat<'a, R> {
            #[serde(flatten)]
            part: &'a Part,
            #[serde(flatten)]
            result: R,
        }
        #[derive(serde::Serialize)]
        struct Unchecked<'a> {
            verdict: Verdict,
            error: &'a str,
        }
        let part = &self.part;
        match &self.report {
            Ok(result) => Flat { part, result }.serialize(serializer),
            Err(error) => Flat { part, result: Unchecked { verdict: Verdict::Unknown, error } }
                .serialize(serializer),
        }
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for VolumeReport {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(serde::Deserialize)]
        struct Flat {
            #[serde(flatten)]
            part: Part,
            #[serde(flatten)]
            report: Option<Report>,
            error: Option<String>,
        }
        let Flat { part, report, error } = Flat::deserialize(deserializer)?;
        let report = error.map(Err).or(report.map(Ok));
        let malformed =
            || serde::de::Error::custom("a volume has neither an error nor a valid report");
        Ok(Self { part, report: report.ok_or_else(malformed)? })
    }
}

impl Disk {
    /// Calls `check` for each part that holds an XFS, and gathers the results.
    ///
    /// ```no_run
    /// use xfs_ondisk::{Check, disk::Disk};
    ///
    /// let report = Disk::open("/dev/sdb")?.check(|part| Check::new(part.devices()?).run());
    /// println!("{:?}", report.verdict);
    /// # Ok::<(), xfs_ondisk::Error>(())
    /// ```
    pub fn check(&self, mut check: impl FnMut(&Part) -> Result<Report>) -> DiskReport {
        let mut volumes = Vec::new();
        let mut others = Vec::new();
        for part in self.parts().iter().cloned() {
            let report = match &part.holds {
                Holds::Xfs => check(&part).map_err(|error| error.to_string()),
                Holds::Unopened { .. } => Err("its contents were not checked".into()),
                Holds::Other { .. } => {
                    others.push(part);
                    continue;
                }
            };
            volumes.push(VolumeReport { part, report });
        }
        let any = |verdict| volumes.iter().any(|volume| volume.verdict() == verdict);
        let verdict = if any(Verdict::Damaged) {
            Verdict::Damaged
        } else if any(Verdict::Unknown) || volumes.is_empty() {
            Verdict::Unknown
        } else {
            Verdict::Healthy
        };
        DiskReport { verdict, volumes, others, notes: self.notes().to_vec() }
    }
}
