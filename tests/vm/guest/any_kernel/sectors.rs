//! The map of a device, which older kernels get wrong.

use super::{Running, filled};
use crate::lab::{expect, sh};
use xfs_health::{Device, Sector, SectorRange};

#[test]
fn records_that_start_before_the_bad_sector_are_found() {
    let fs = filled(true);
    fs.sh("xfs_io -f -c 'reflink -q sub/file 64k 0 16k' clone; sync");
    let shared = fs.first_sector("clone", "");
    fs.disk.fail([shared + 8..shared + 9, 600_001..600_002]);
    let report = fs.mount().verify_media(Device::Data).run().unwrap();
    let mut hurt: Vec<String> = report.hurt.iter().map(|owner| owner.holder.to_string()).collect();
    hurt.sort();
    let expected = [
        format!("{:?}, bytes 4096 to 4607", fs.path("clone")),
        format!("{:?}, bytes 69632 to 70143", fs.path("sub/file")),
        "free space".into(),
    ];
    assert_eq!(hurt, expected);
    // A scan that starts inside the file must not take the rest of it for free space.
    let rest = fs
        .mount()
        .verify_media(Device::Data)
        .skip_free(true)
        .resume_from(Sector(shared + 8))
        .run()
        .unwrap();
    assert_eq!(rest.bad.iter().map(|bad| bad.range.start.0).collect::<Vec<_>>(), [shared + 8]);
}

#[test]
fn free_space_is_found_without_reverse_maps() {
    let fs = filled(false);
    let owners = fs
        .mount()
        .owners(SectorRange::new(Device::Data, Sector(600_001)..Sector(600_002)))
        .unwrap();
    assert_eq!(owners[0].holder.to_string(), "free space");
}

#[test]
fn a_frozen_file_system_is_scanned_and_the_scan_can_be_killed() {
    struct Frozen<'a>(&'a str);
    impl Drop for Frozen<'_> {
        fn drop(&mut self) {
            sh(format!("fsfreeze -u {}; sleep 1", self.0));
        }
    }
    let fs = filled(false);
    fs.sh("fsfreeze -f .");
    let _frozen = Frozen(&fs.dir);
    let scan = format!("xfs-health verify-media --skip-free {}", fs.dir);
    expect(format!("timeout 60 {scan}"), 0, "healthy");
    let mut running =
        Running::start(format!("dash -c 'echo started; exec {scan} --rate 1'"), "started");
    sh("sleep 1");
    running.signal("KILL");
    assert!(
        (0..100).any(|_| sh("sleep 0.1").is_empty() && running.child.try_wait().unwrap().is_some())
    );
}
