//! The mountpath's root: that it is there, is the same folder of the same file system, and opens.

use crate::mounts::facts::Facts;
use crate::{Checker, Context, Mountpath, Verdict};
use rustix::fd::OwnedFd;
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub(crate) enum RootFault {
    /// This step failed.
    Failed(&'static str, Errno),
    Replaced,
    OtherFolder,
}

impl RootFault {
    /// Whether the file system is simply not mounted there.
    pub(crate) fn is_absence(self) -> bool {
        matches!(
            self,
            Self::Replaced | Self::OtherFolder | Self::Failed(_, Errno::NOENT | Errno::NOTDIR)
        )
    }

    pub(crate) fn verdict(self) -> Verdict {
        match self {
            Self::Replaced => Verdict::Faulted(
                "its file system is unmounted, or another has taken its place".into(),
            ),
            Self::OtherFolder => Verdict::Faulted(
                "it is unmounted, or another folder has taken its place. If that was done on purpose, enable it again".into(),
            ),
            Self::Failed(step, errno) => {
                let evidence = format!("cannot {step} its root: {errno}").into();
                if super::tally::is_exhaustion(errno)
                    || matches!(errno, Errno::ACCESS | Errno::PERM)
                {
                    Verdict::Inconclusive(evidence)
                } else {
                    Verdict::Faulted(evidence)
                }
            }
        }
    }
}

pub(crate) fn open_root(
    mountpath: &Mountpath,
    checkers: &[Arc<dyn Checker>],
) -> Result<(OwnedFd, Facts), RootFault> {
    let failed = |step| move |errno| RootFault::Failed(step, errno);
    rustix::fs::stat(&mountpath.path).map_err(failed("stat"))?;
    let root =
        rustix::fs::open(&mountpath.path, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())
            .map_err(failed("open"))?;
    let facts = Facts::of(&root, &mountpath.path, checkers).map_err(failed("identify"))?;
    if !facts.identity.matches(&mountpath.identity) {
        return Err(RootFault::Replaced);
    }
    if !facts.is_same_folder(mountpath) {
        return Err(RootFault::OtherFolder);
    }
    Ok((root, facts))
}

/// Storage on a network fails for a moment now and then, so a fault must show twice.
pub(super) fn retry_once<T>(
    context: &Context<'_>,
    mut attempt: impl FnMut() -> Result<T, RootFault>,
) -> Result<T, RootFault> {
    attempt().or_else(|_| {
        context.pause();
        attempt()
    })
}
