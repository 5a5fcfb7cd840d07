//! What this kernel offers on this file system.

use crate::kernel::{Call, xfs};
use crate::{Errno, Features, Mount, Result};
use xfs_health_sys::*;

/// Whether something can be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Availability {
    /// It can.
    Available,
    /// The kernel lacks it, or cannot use it on this mount.
    Missing,
    /// The kernel knows the call, and answers only those with `CAP_SYS_ADMIN`.
    NeedsPrivilege,
}

impl Availability {
    fn of<T>(probe: Call<T>) -> Self {
        match probe {
            Ok(_) => Self::Available,
            Err(Errno(libc::EPERM | libc::EACCES)) => Self::NeedsPrivilege,
            Err(_) => Self::Missing,
        }
    }
}

/// What works here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Support {
    /// The health monitor, whether or not another process holds it.
    pub monitor: Availability,
    /// Media verification by the kernel.
    pub verify_media: Availability,
    /// Online scrub.
    pub scrub: Availability,
    /// Many checks in one call.
    pub vectored_scrub: Availability,
    /// Online repair.
    pub repair: Availability,
    /// Whether the kernel remembers what is sick.
    pub sickness_marks: bool,
    /// Whether it also marks the corruption that normal use runs into, as Linux does since 6.9.
    pub marks_from_use: bool,
    /// Whether a sector's owners can be looked up, without a walk over all inodes.
    pub reverse_maps: bool,
    /// Whether an inode's paths can be looked up, without a walk over all directories.
    pub parent_pointers: bool,
}

impl Mount {
    /// Asks the kernel what it can do. This changes nothing, and does not take the monitor.
    ///
    /// ```no_run
    /// use xfs_health::{Availability, Mount};
    ///
    /// if Mount::open("/data")?.support()?.scrub != Availability::Available {
    ///     println!("unmount it to check it");
    /// }
    /// # Ok::<(), xfs_health::Error>(())
    /// ```
    pub fn support(&self) -> Result<Support> {
        let root = self.root()?;
        let probe = |sm_flags| {
            xfs::scrub(
                root.fd(),
                xfs_scrub_metadata {
                    sm_type: XFS_SCRUB_TYPE_PROBE,
                    sm_flags,
                    ..Default::default()
                },
            )
        };
        let scrub = Availability::of(probe(0));
        let vectored =
            xfs::scrub_vectors(root.fd(), Default::default(), &mut [xfs_scrub_vec::default()]);
        // Only a kernel that knows the call can object to its format.
        let monitor = match crate::kernel::monitor::start(
            &root,
            xfs_health_monitor { format: u8::MAX, ..Default::default() },
        ) {
            _ if !root.is_whole => Availability::Missing,
            Err(Errno(libc::EINVAL | libc::EEXIST)) => Availability::Available,
            probe => Availability::of(probe),
        };
        Ok(Support {
            monitor,
            verify_media: Availability::of(xfs::verify_media(
                root.fd(),
                xfs_verify_media { me_dev: XFS_DEV_DATA, ..Default::default() },
            )),
            scrub,
            vectored_scrub: if scrub == Availability::Available {
                Availability::of(vectored)
            } else {
                scrub
            },
            repair: Availability::of(probe(XFS_SCRUB_IFLAG_REPAIR)),
            sickness_marks: root.geometry.marks.is_some(),
            marks_from_use: crate::release::marks_corruption(),
            reverse_maps: root.geometry.has(Features::REVERSE_MAP),
            parent_pointers: root.geometry.has(Features::PARENT),
        })
    }
}
