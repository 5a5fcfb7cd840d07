//! The patrol, and the ends of alarms.

use super::{OLD, Running, filled, is_at_least};
use crate::lab::{Disk, Fs, expect, sh, try_sh};
use xfs_health::{Availability, Device};

fn patrol(fs: &Fs, options: &str) -> String {
    format!(
        "xfs-health patrol --state {0}.patrol --metrics {0}.prom --no-yield {options} {0}",
        fs.dir
    )
}

#[test]
fn a_scan_goes_on_after_a_stop_and_names_the_damaged_file() {
    let fs = filled(true);
    let sector = fs.first_sector("sub/file", "");
    sh(format!("mkdir {0}-again; mount --bind {0} {0}-again", fs.dir));
    let position =
        || sh(format!("sed -n 's/.*\"sector\": //p' {}.patrol", fs.dir)).parse::<u64>().unwrap();
    let mut positions = [0, 0];
    for reached in &mut positions {
        let options = format!("--scrub-every never --rate 4 {}-again", fs.dir);
        let running = Running::start(
            format!("dash -c 'echo started; exec {}'", patrol(&fs, &options)),
            "started",
        );
        std::thread::sleep(std::time::Duration::from_secs(5));
        assert_eq!(running.stops_with(2).matches("no pass has ended yet").count(), 1);
        *reached = position();
    }
    assert!(0 < positions[0] && positions[0] < positions[1], "{positions:?}");
    sh(format!("umount {0}-again; rmdir {0}-again", fs.dir));

    let scan = |options| patrol(&fs, &format!("--once --scrub-every never --rate 1000 {options}"));
    let other_hour = (sh("date +%-H").parse::<u8>().unwrap() + 12) % 24;
    expect(scan(format!("--hours {other_hour}-{}", other_hour + 1)), 2, "no pass has ended yet");
    assert_eq!(position(), positions[1]);
    expect(scan(String::new()), 0, "the media scan has ended: healthy");
    fs.disk.fail(Some(sector..sector + 1));
    assert!(!sh(scan(String::new())).contains("begins"), "nothing is due");
    std::thread::sleep(std::time::Duration::from_secs(1));
    expect(scan("--scan-every 1s".into()), 1, "sub/file\", bytes 0 to");
    expect(format!("grep damaged {}.prom", fs.dir), 0, "verdict=\"damaged\"} 1");
}

#[test]
fn metadata_is_scrubbed_or_checked_through_a_snapshot_that_never_stays() {
    let disk = Disk::new(500, 512);
    let lvm = "LVM_SYSTEM_DIR=/tmp/patrol-lvm";
    sh(format!(
        "mkdir -p /tmp/patrol-lvm /tmp/patrolled; export {lvm}; modprobe dm-snapshot
        echo 'activation{{udev_sync=0 udev_rules=0 monitoring=0}} backup{{backup=0 archive=0}} devices{{use_devicesfile=0 global_filter=[\"r|loop|\"]}} global{{locking_dir=\"/tmp/lvm\"}}' >/tmp/patrol-lvm/lvm.conf
        vgcreate beat {}; lvcreate -L 320m -n data beat; mkfs.xfs -q {OLD} /dev/beat/data
        mount /dev/beat/data /tmp/patrolled; touch /tmp/patrolled/file
        lvcreate --snapshot -L 8m -n others beat/data
        lvcreate --snapshot -L 8m --addtag xfs_health_patrol -n xfs_health_patrol_left beat/data",
        disk.path
    ));
    let scrub = |options| {
        format!(
            "rm -f /tmp/patrolled.json; {lvm} xfs-health patrol --once --state /tmp/patrolled.json --scan-every never {options} /tmp/patrolled"
        )
    };
    if xfs_health::Mount::open("/tmp/patrolled").unwrap().support().unwrap().scrub
        != Availability::Available
    {
        expect(scrub(""), 2, "the metadata is not covered");
    }
    expect(scrub("--snapshots"), 0, "the scrub has ended: healthy");
    sh(
        "umount /tmp/patrolled; xfs_db -x -c 'agf 2' -c 'addr bnoroot' -c 'write -c crc 1' /dev/beat/data; mount /dev/beat/data /tmp/patrolled",
    );
    expect(scrub("--snapshots"), 1, "free-space btree by block of AG 2");
    assert_eq!(
        sh(format!("{lvm} lvs --noheadings -o lv_name beat 2>/dev/null | xargs")),
        "data others"
    );
    sh(format!("umount /tmp/patrolled; {lvm} vgremove -f beat"));
}

#[test]
fn a_failed_write_is_heard_and_counts_until_it_is_acknowledged() {
    let fs = filled(false);
    let sector = fs.first_sector("sub/file", "");
    let mut monitor = Running::monitor(&fs.dir);
    fs.disk.fail(Some(sector..sector + 8));
    assert_ne!(try_sh(format!("xfs_io -c 'pwrite -q 0 4k' -c fsync {}/sub/file", fs.dir)).0, 0);
    monitor.expect("xfs-health acknowledge");
    fs.disk.fail(None);
    assert!(
        fs.mount().verify_media(Device::Data).clear_alarms(true).run().unwrap().notes.is_empty()
    );
    Running::monitor(&fs.dir).stops_with(1);

    sh(format!("xfs-health acknowledge {}", fs.dir));
    monitor.expect("cleared: ");
    let lines = monitor.stops_with(0);
    assert!(
        lines.contains("sub/file")
            && (is_at_least(7, 0) || lines.contains("logged: a write failed"))
    );
    Running::monitor(&fs.dir).stops_with(0);
}

#[test]
fn a_failed_write_that_the_device_does_not_count_is_in_the_last_verdict() {
    let fs = filled(false);
    let sector = fs.first_sector("sub/file", "");
    fs.disk.fail(Some(sector..sector + 8));
    let monitor = Running::monitor(&fs.dir);
    // By then the watcher has looked once, and takes the device for idle.
    std::thread::sleep(std::time::Duration::from_secs(4));
    assert_ne!(try_sh(format!("xfs_io -c 'pwrite -q 0 4k' -c fsync {}/sub/file", fs.dir)).0, 0);
    monitor.stops_with(1);
}

#[test]
fn notices_and_reports_come_back_from_their_json() {
    fn assert_comes_back<
        T: serde::Serialize + serde::de::DeserializeOwned + PartialEq + std::fmt::Debug,
    >(
        value: T,
    ) {
        assert_eq!(serde_json::from_value::<T>(serde_json::json!(value)).unwrap(), value);
    }
    let fs = filled(true);
    fs.db("path /sub/big; dblock 0; write -c bhdr.hdr.crc 1");
    let sector = fs.first_sector("sub/file", "");
    let mut watcher = fs.mount().watch().start().unwrap();
    fs.disk.fail(Some(sector..sector + 1));
    try_sh(format!("ls {0}/sub/big; cat {0}/sub/file", fs.dir));
    assert_comes_back(fs.mount().verify_media(Device::Data).report(true).run().unwrap());
    if fs.mount().support().unwrap().scrub == Availability::Available {
        assert_comes_back(fs.mount().scrub_all().run().unwrap());
    }
    watcher.catch_up().unwrap();
    let notices: Vec<_> = std::iter::from_fn(|| watcher.try_next().unwrap()).take(200).collect();
    assert!(notices.len() >= 2);
    assert_comes_back(notices);
}
