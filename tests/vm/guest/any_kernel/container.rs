//! A file system that is seen only through a folder, or through a mount that maps IDs.

use super::{Running, filled, is_at_least, mountpath};
use crate::lab::{Fs, expect, sh, try_sh};

/// Leaves only `sub` mounted, in the place of the whole.
fn keep_only_the_subfolder(fs: &Fs) {
    sh(format!(
        "mkdir {0}.top; mount --move {0} {0}.top; mount --bind {0}.top/sub {0}; umount {0}.top",
        fs.dir
    ));
}

#[test]
fn a_subfolder_is_scanned_and_watched() {
    let fs = filled(true);
    fs.sh("xfs_io -f -c 'pwrite -q 0 8k' -c fsync outside");
    let bad = ["sub/file", "outside"].map(|name| fs.first_sector(name, ""));
    keep_only_the_subfolder(&fs);
    assert!(!fs.mount().is_whole());
    sh(mountpath(&fs, &format!("attach {}", fs.dir)));
    expect(mountpath(&fs, &format!("fshc {}", fs.dir)), 0, ": healthy");
    if is_at_least(7, 0) {
        expect(format!("xfs-health scrub {}", fs.dir), 0, "65 inodes");
    }
    fs.disk.fail(bad.map(|sector| sector..sector + 1));
    let (status, output) = try_sh(format!("xfs-health verify-media {}", fs.dir));
    assert!(
        status == 1
            && output.contains(&format!("{:?}", fs.path("file")))
            && output.contains("no known path"),
        "{output}"
    );
    fs.disk.fail(None);

    let mut monitor = Running::monitor(&fs.dir);
    monitor.expect("the paths of files outside this folder");
    let mut watch = Running::start(mountpath(&fs, "watch"), "fallback: watching by polling");
    fs.sh("xfs_io -x -c shutdown .");
    watch.expect("FAULTED: XFS has shut down: forced by an administrator");
    watch.stops_with(1);
    monitor.stops_with(1);
}

#[test]
fn a_server_without_privilege_hears_of_a_shutdown_and_says_what_it_misses() {
    let fs = filled(false);
    fs.sh("chown 1000 sub");
    keep_only_the_subfolder(&fs);
    let user = "setpriv --reuid 1000";
    sh(format!("chmod 1777 /tmp; {user} {}", mountpath(&fs, &format!("attach {}", fs.dir))));
    expect(
        format!("{user} {}", mountpath(&fs, &format!("fshc {}", fs.dir))),
        0,
        "warning: could not see",
    );
    Running::start(
        format!("{user} xfs-health monitor {}", fs.dir),
        "not covered: the kernel's sickness marks on files",
    )
    .stops_with(2);
    let mut watch = Running::start(format!("{user} {}", mountpath(&fs, "watch")), "CAP_SYSLOG");
    fs.sh("xfs_io -x -c shutdown .");
    watch.expect("FAULTED: XFS has shut down");
}

#[test]
fn an_idmapped_mount_is_never_healthy_for_lack_of_inodes() {
    let fs = filled(false);
    let mapped = format!("{}.mapped", fs.dir);
    let (status, output) = try_sh(format!(
        "mkdir {mapped}; mount --bind -o X-mount.idmap=b:0:1000:1000 {} {mapped}",
        fs.dir
    ));
    assert_eq!(status == 0, is_at_least(5, 12), "{output}");
    if status != 0 {
        return;
    }
    let scrub = try_sh(format!("xfs-health scrub {mapped}"));
    let monitor = Running::monitor(&mapped).stops_with(2);
    sh(format!("umount {mapped}"));
    assert!(monitor.contains("idmapped"), "{monitor}");
    assert!(scrub.0 == 2 && scrub.1.contains("idmapped") == is_at_least(7, 0), "{scrub:?}");
}
