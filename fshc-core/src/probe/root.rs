//! The mountpath's root: that it is there, is the same file system, and opens.

use crate::{Checker, Context, Identity, Mountpath, Verdict};
use rustix::fd::OwnedFd;
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub(crate) enum RootFault {
    /// This step failed.
    Failed(&'static str, Errno),
    Replaced,
}

impl RootFault {
    /// Whether the file system is simply not mounted there.
    pub(crate) fn is_absence(self) -> bool {
        matches!(self, Self::Replaced | Self::Failed(_, Errno::NOENT | Errno::NOTDIR))
    }

    pub(crate) fn verdict(self) -> Verdict {
        match self {
            Self::Replaced => Verdict::Faulted(
                "its file system is unmounted, or another has taken its place".into(),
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
) -> Result<OwnedFd, RootFault> {
    let failed = |step| move |errno| RootFault::Failed(step, errno);
    rustix::fs::stat(&mountpath.path).map_err(failed("stat"))?;
    let root =
        rustix::fs::open(&mountpath.path, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())
            .map_err(failed("open"))?;
    let identity = Identity::of(&root, &mountpath.path, checkers).map_err(failed("identify"))?;
    identity.matches(&mountpath.identity).then_some(root).ok_or(RootFault::Replaced)
}

/// Storage on a network fails for a moment now and then, so a fault must show twice.
pub(super) fn retry_once<T>(
    context: &Context<'_>,
    mut attempt: impl FnMut() -> Result<T, RootFault>,
) -> Result<T, RootFault> {
    attempt().or_else(|_| {
        // The pause is ours, and must not look like a hung disk.
        let (step, until) = (
            context.config().slow_after / 2,
            std::time::Instant::now() + context.config().retry_delay,
        );
        while let Some(left) = until.checked_duration_since(std::time::Instant::now()) {
            context.keep_alive();
            std::thread::sleep(left.min(step));
        }
        context.keep_alive();
        attempt()
    })
}
