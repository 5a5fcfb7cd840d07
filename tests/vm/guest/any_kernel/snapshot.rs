//! The full check of a mounted file system on a kernel without online scrub, as docs/crashes.md gives it.

use super::OLD;
use crate::lab::{Disk, expect, sh};

#[test]
fn a_snapshot_of_a_busy_file_system_is_checked() {
    let disk = Disk::new(600, 512);
    let device = &disk.path;
    let lvm = "--config 'activation{udev_sync=0 udev_rules=0 monitoring=0} backup{backup=0 archive=0} devices{use_devicesfile=0 global_filter=[\"r|loop|\"]} global{locking_dir=\"/tmp/lvm\"}'";
    sh(format!(
        "modprobe dm-snapshot
        vgcreate {lvm} busy {device}; lvcreate {lvm} -L 320m -n data busy
        mkfs.xfs -q {OLD} /dev/busy/data; mkdir /tmp/busy; mount /dev/busy/data /tmp/busy
        (cd /tmp/busy; touch $(seq 200))
        lvcreate {lvm} --snapshot -L 100m -n copy busy/data"
    ));
    expect("xfs-health check /dev/busy/copy".into(), 0, "log: replayed in memory");
    expect("xfs-health db --replay -c 'ls /' /dev/busy/copy".into(), 0, "200");
    sh(format!("umount /tmp/busy; vgremove {lvm} -f busy"));
}
