//! The kernel's log as a source.

use super::{OLD, Running, Scsi, filled, is_at_least, mountpath};
use crate::lab::{Fs, expect, sh, try_sh};

const BREAK_TREE: &str = "agf 2; addr bnoroot; write -c crc 1";
/// Runs a command as root, but with the log hidden, as in a container.
const NO_LOG: &str = r#"unshare -m dash -c 'mount --bind /dev/null /dev/kmsg; exec "$@"' -"#;

fn meet_the_tree(fs: &Fs) {
    assert!(try_sh(format!("xfs_io -c fsmap {}", fs.dir)).1.contains("needs cleaning"));
}

#[test]
fn corruption_is_heard_as_it_is_met_and_afterwards_but_not_after_the_next_mount() {
    let fs = filled(false);
    fs.db(BREAK_TREE);
    sh(mountpath(&fs, &format!("attach {}/sub", fs.dir)));
    let mut monitor = Running::monitor(&format!("--fallback {}", fs.dir));
    let mut watch = Running::start(mountpath(&fs, "watch"), "available");
    meet_the_tree(&fs);
    monitor.expect("logged: corrupt metadata at sector 327688");
    watch.expect("disabled by the checker: DEGRADED");
    monitor.stops_with(1);
    watch.stops_with(1);
    Running::monitor(&fs.dir).stops_with(1);
    expect(mountpath(&fs, &format!("fshc {}/sub", fs.dir)), 1, "logged: corrupt metadata");

    // The device keeps its name, and the old records stay in the log.
    fs.db("agf 2; addr bnoroot; crc -r");
    Running::monitor(&fs.dir).stops_with(0);
    expect(mountpath(&fs, &format!("fshc {}/sub", fs.dir)), 0, ": healthy");
}

#[test]
fn a_corrupt_directory_is_named() {
    let fs = filled(false);
    fs.db("path /sub/big; dblock 0; write -c bhdr.hdr.crc 1");
    sh(mountpath(&fs, &format!("attach {}/sub", fs.dir)));
    let mut monitor = Running::monitor(&format!("--fallback=polling {}", fs.dir));
    // Without the log, a kernel that leaves marks must do.
    let prefix = if is_at_least(6, 9) { NO_LOG } else { "" };
    let mut watch =
        Running::start(format!("{prefix} {}", mountpath(&fs, "watch --no-monitor")), "polling");
    assert_ne!(try_sh(format!("ls {}/sub/big", fs.dir)).0, 0);
    monitor.expect(&format!("of the data device: {:?}, directory block", fs.path("sub/big")));
    watch.expect("disabled by the checker: DEGRADED");
    monitor.stops_with(1);
}

#[test]
fn a_failed_read_of_metadata_degrades_until_it_is_enabled() {
    let fs = filled(true);
    let block = fs.first_sector("sub/big", "");
    fs.db("sb 0");
    sh(mountpath(&fs, &format!("attach {}", fs.dir)));
    let mut monitor = Running::monitor(&fs.dir);
    fs.disk.fail(Some(block + 1..block + 2));
    assert_ne!(try_sh(format!("ls {}/sub/big", fs.dir)).0, 0);
    monitor.expect(&format!("metadata I/O failed at sectors {block} to"));
    assert!(monitor.stops_with(1).contains("sub/big"));
    fs.disk.fail(None);
    let check = mountpath(&fs, &format!("fshc {}", fs.dir));
    expect(check.clone(), 1, "DEGRADED: logged: metadata I/O failed");
    sh(mountpath(&fs, &format!("enable {}", fs.dir)));
    expect(check, 0, ": healthy");
}

#[test]
fn an_inode_list_that_cannot_be_read_is_damage_even_without_the_log() {
    let fs = filled(false);
    let tree: u64 = fs.db("agi 2; addr root; daddr").rsplit(' ').next().unwrap().parse().unwrap();
    fs.disk.fail(Some(tree..tree + 1));
    assert!(
        Running::monitor(&format!("--no-kernel-log {}", fs.dir))
            .stops_with(1)
            .contains("inode btree of AG 2")
    );
    sh(mountpath(&fs, &format!("attach {}/sub", fs.dir)));
    expect(
        format!("{NO_LOG} {}", mountpath(&fs, &format!("fshc {}/sub", fs.dir))),
        1,
        "inode btree of AG 2",
    );
}

#[test]
fn a_sound_file_system_under_load_beside_a_corrupt_one_and_a_liar_is_healthy() {
    let fs = filled(false);
    let other = filled(false);
    other.db(BREAK_TREE);
    let monitor = Running::monitor(&fs.dir);
    meet_the_tree(&other);
    sh(format!(
        "name=$(basename $(realpath /sys/dev/block/$(mountpoint -d {})))
        echo \"<1>XFS ($name): Corruption detected. Unmount and run xfs_repair\" >/dev/kmsg",
        fs.dir
    ));
    fs.sh("for turn in 1 2 3; do cp -r sub copy; sync; rm -r copy; done; cat /dev/zero >full || rm full; fsfreeze -f .; fsfreeze -u .");
    assert!(!monitor.stops_with(0).contains("logged:"));
}

#[test]
fn without_the_log_only_a_kernel_that_marks_can_be_healthy() {
    let fs = filled(false);
    let marks = is_at_least(6, 9);
    let output = Running::start(format!("{NO_LOG} xfs-health monitor {}", fs.dir), "/dev/kmsg")
        .stops_with(if marks { 0 } else { 2 });
    assert!(output.contains("failed reads of metadata"), "{output}");
    sh(mountpath(&fs, &format!("attach {}", fs.dir)));
    let said = if marks {
        "not seen: failed reads of metadata"
    } else {
        "warning: could not see corruption"
    };
    expect(format!("{NO_LOG} {}", mountpath(&fs, &format!("fshc {}", fs.dir))), 0, said);
}

#[test]
fn records_that_were_overwritten_are_told_of() {
    let fs = filled(false);
    let mut monitor = Running::monitor(&fs.dir);
    monitor.signal("STOP");
    sh(
        "echo on >/proc/sys/kernel/printk_devkmsg; line=$(printf %0900d 0); for turn in $(seq 1200); do echo \"<7>$line\"; done >/dev/kmsg",
    );
    monitor.signal("CONT");
    monitor.expect("overwritten before they were read");
    monitor.stops_with(2);
    let status = if is_at_least(6, 9) { 0 } else { 2 };
    assert!(
        Running::monitor(&fs.dir)
            .stops_with(status)
            .contains("from the start of this mount are lost")
    );
}

#[test]
fn a_failed_request_is_placed_through_partitions_and_volumes() {
    let scsi = Scsi::new();
    sh(format!(
        "dmsetup create volume --table '0 100000 linear /dev/sda2 600000\n100000 560000 linear /dev/sda2 1000'; dmsetup mknodes
        mkdir -p /tmp/sda1 /tmp/sda2; mkfs.xfs -qfK {OLD} /dev/sda1; mount /dev/sda1 /tmp/sda1
        mkfs.xfs -qfK {OLD} /dev/mapper/volume; mount /dev/mapper/volume /tmp/sda2"
    ));
    let neighbour = Running::monitor("/tmp/sda1");
    let mut hurt = Running::monitor("/tmp/sda2");
    scsi.read_the_bad_sector_and_keep_it_bad();
    let start: u64 = sh("cat /sys/block/sda/sda2/start").parse().unwrap();
    let ours = Scsi::BAD - start - 1000 + 100_000;
    hurt.expect(&format!(
        "a read failed at or after sector {ours} of the data device (sector {} of its disk)",
        Scsi::BAD
    ));
    hurt.stops_with(1);
    neighbour.stops_with(0);
}
