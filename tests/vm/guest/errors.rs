//! Each error says what to do next.

use crate::lab::{Fs, sh, try_sh, with_failing_ioctls};
use xfs_health::{Availability, Device, Error, Facility, Mount};
use xfs_health_sys::*;

#[test]
fn the_wrong_path() {
    let fs = Fs::new("");
    fs.sh("mkdir sub /tmp/bound; mount --bind sub /tmp/bound");
    assert!(matches!(Mount::open("/tmp"), Err(Error::NotXfs(_))));
    for inside in [fs.path("sub"), "/tmp/bound".into()] {
        assert!(
            matches!(Mount::open(&inside), Err(Error::NotRoot { root: Some(root), .. }) if root == fs.path(""))
        );
        assert_eq!(Mount::containing(&inside).unwrap(), fs.mount());
    }
    sh("umount /tmp/bound");
    assert!(matches!(
        fs.mount().verify_media(Device::Log).run(),
        Err(Error::NoSuchDevice(Device::Log))
    ));
}

#[test]
fn the_file_system_changes_under_a_mount() {
    let fs = Fs::new("");
    let other = Fs::new("");
    let mount = fs.mount();
    sh(format!("mount -o remount,ro {}", fs.dir));
    assert!(matches!(mount.scrub_all().repair(true).run(), Err(Error::ReadOnly)));
    fs.sh("xfs_io -x -r -c shutdown .");
    assert!(matches!(
        (mount.status(), Mount::open(&fs.dir)),
        (Err(Error::ShutDown(_)), Err(Error::ShutDown(_)))
    ));
    fs.unmount();
    assert!(matches!(mount.status(), Err(Error::Unmounted(_))));
    sh(format!("mount -o ro,norecovery {} {}", fs.disk.path, fs.dir));
    assert!(matches!(mount.scrub_all().run(), Err(Error::LogNotReplayed)));
    sh(format!("umount {0}; mount --bind {1} {0}", fs.dir, other.dir));
    assert!(matches!(mount.status(), Err(Error::Unmounted(_))));
}

#[test]
fn what_the_kernel_lacks_or_refuses() {
    let fs = Fs::new("");
    let mount = fs.mount();
    let all = |support: xfs_health::Support| {
        [
            support.monitor,
            support.verify_media,
            support.scrub,
            support.vectored_scrub,
            support.repair,
        ]
    };
    let held = mount.monitor().start().unwrap();
    assert!(matches!(mount.monitor().start(), Err(Error::MonitorBusy)));
    assert_eq!(all(mount.support().unwrap()), [Availability::Available; 5]);
    drop(held);

    let newer = [
        XFS_IOC_HEALTH_MONITOR,
        XFS_IOC_VERIFY_MEDIA,
        XFS_IOC_SCRUB_METADATA,
        XFS_IOC_SCRUBV_METADATA,
        XFS_IOC_FSGEOMETRY,
    ];
    with_failing_ioctls(&newer, libc::ENOTTY, || {
        assert_eq!(all(mount.support().unwrap()), [Availability::Missing; 5]);
        assert!(mount.monitor().start().unwrap_err().to_string().contains("needs Linux 7.0"));
        assert!(matches!(mount.status(), Err(Error::Unsupported(Facility::SicknessMarks))));
        for (command, lack) in [
            ("scrub", "built without CONFIG_XFS_ONLINE_SCRUB"),
            ("status", "lacks sickness marks"),
            ("monitor", "lacks sickness marks"),
        ] {
            let (status, output) = try_sh(format!("xfs-health {command} {}", fs.dir));
            assert!(status == 2 && output.contains(lack), "{output}");
        }
    });
    for command in ["scrub", "verify-media", "verify-media --fallback", "monitor"] {
        let (status, output) =
            try_sh(format!("setpriv --reuid 1000 xfs-health {command} {}", fs.dir));
        assert!(status == 2 && output.contains("needs CAP_SYS_ADMIN"), "{output}");
    }
}
