//! A file system that stops, or loses its disk, when nobody is looking.

use super::{OLD, Running, Scsi, filled, is_at_least};
use crate::lab::{expect, sh};
use xfs_health::{Device, Verdict};

#[test]
fn a_shutdown_during_a_scan() {
    let fs = filled(false);
    let mount = fs.mount();
    let mut scan = mount.verify_media(Device::Data).steps().unwrap();
    scan.next().unwrap().unwrap();
    fs.sh("xfs_io -x -c shutdown .");
    let report = scan.finish(|_| {});
    assert!(
        report.verdict == Verdict::Damaged && report.to_string().contains("has shut down"),
        "{report}"
    );
}

#[test]
fn a_shutdown_just_before_a_signal_or_an_unmount() {
    let fs = filled(false);
    for (options, unmounted) in
        [("", 1), ("--fallback=polling", 1), ("--fallback=polling --no-kernel-log", 2)]
    {
        // It is stopped meanwhile, so that no poll can come between.
        for ending in ["kill", "umount"] {
            let monitor = Running::monitor(&format!("{options} {}", fs.dir));
            monitor.signal("STOP");
            fs.sh("xfs_io -x -c shutdown .");
            if ending == "kill" {
                monitor.signal("TERM")
            } else {
                fs.unmount()
            }
            monitor.signal("CONT");
            let output = monitor.ends_with(if ending == "kill" { 1 } else { unmounted });
            assert!(unmounted == 2 || output.contains("forced by an administrator"), "{output}");
            if ending == "kill" {
                fs.unmount();
            }
            fs.attach();
        }
    }
    let monitor = Running::monitor(&format!("--fallback=polling {}", fs.dir));
    sh(format!("until umount {}; do sleep 0.1; done", fs.dir));
    monitor.ends_with(0);
}

#[test]
fn an_idle_disk_is_pulled_from_under_a_partition_and_a_volume() {
    let _scsi = Scsi::new();
    let mountpath = "xfs-health mountpath --state /tmp/pulled.state";
    sh(format!(
        "dmsetup create volume --table '0 700000 linear /dev/sda2 0'; dmsetup mknodes; mkdir -p /tmp/sda1 /tmp/sda2
        mkfs.xfs -qfK {OLD} /dev/sda1; mount /dev/sda1 /tmp/sda1; {mountpath} attach /tmp/sda1
        mkfs.xfs -qfK {OLD} /dev/mapper/volume; mount /dev/mapper/volume /tmp/sda2; {mountpath} attach /tmp/sda2; sync"
    ));
    let monitors = ["/tmp/sda1", "/tmp/sda2"].map(Running::monitor);
    let mut watch = Running::start(format!("{mountpath} watch"), "\"/tmp/sda2\": available");
    sh("echo 1 >/sys/block/sda/device/delete");
    watch.expect("\"/tmp/sda1\": disabled by the checker: FAULTED");
    watch.expect("\"/tmp/sda2\": disabled by the checker: FAULTED");
    for monitor in monitors {
        assert!(monitor.stops_with(1).contains("device removed"));
    }
    for command in ["verify-media", "status"] {
        expect(format!("xfs-health {command} /tmp/sda2"), 1, "was removed");
    }
}

#[test]
fn advice_is_possible_on_this_kernel() {
    let fs = filled(false);
    // Debian builds online scrub only into its newest kernel.
    let (advice, scrub) =
        if is_at_least(7, 0) { ("Run: xfs-health scrub", 0) } else { ("&& xfs-health check", 2) };
    expect(format!("xfs-health status {}", fs.dir), 2, advice);
    expect(
        format!("xfs-health scrub {}", fs.dir),
        scrub,
        if scrub == 0 { "healthy" } else { "xfs-health check" },
    );
}
