//! The check on disks that fail, change their answers, are slow, or are damaged all over.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use xfs_health_dev::{Decay, Flaky, Image, cases, setting};
use xfs_ondisk::check::{Gap, Report, Verdict};
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::format::{Code, Group};
use xfs_ondisk::{Check, Device, Devices, Error, Structure, Volume};

fn check(device: Flaky) -> (Report, Arc<Flaky>) {
    let device = Arc::new(device);
    (Check::new(Devices::new(device.clone())).run().unwrap(), device)
}

fn open(name: &str) -> (Image, Volume) {
    let image = Image::named(&format!("{name}.img"));
    (image.clone(), Volume::open(Devices::new(image)).unwrap())
}

fn kinds(report: &Report) -> BTreeSet<(Code, Structure)> {
    report.findings.iter().map(|finding| (finding.code, finding.place.structure)).collect()
}

fn inode_sector(volume: &Volume, path: &str) -> u64 {
    volume.geometry().inode_offset(volume.lookup(path).unwrap().number()) / 512
}

/// The default image, sound and with several kinds of damage that call for a second reading.
fn images_to_fail() -> Vec<Image> {
    let sound = Image::named("default.img");
    let twice_read = cases("default").into_iter().filter(|case| {
        ["core.nlinkv2", "recs[1].owner", "recs[1].refcount"]
            .iter()
            .any(|field| case.change.starts_with(field))
    });
    let damaged: Vec<_> = twice_read.step_by(3).map(|case| case.apply(sound.clone())).collect();
    assert!(damaged.len() > 3);
    damaged.into_iter().chain([sound.clone(), sound, Image::named("v4.img")]).collect()
}

#[test]
#[ignore = "long: .ci/run runs it, with --ignored"]
fn a_failed_read_is_never_healthy_and_never_other_damage() {
    let mut rng = fastrand::Rng::with_seed(13);
    let mut noticed = 0;
    for image in images_to_fail() {
        let (before, sound) = check(Flaky::new(image.clone()));
        let reads = sound.reads();
        for _ in 0..setting("FAILURES", 25) {
            let sector = rng.u64(rng.clone().choice(&reads).unwrap().sectors.clone());
            let decay = Decay::FailsAfter(rng.u32(0..3));
            let (report, device) = check(Flaky::new(image.clone()).with(sector, decay));
            let case = format!("sector {sector}, {decay:?}: {report}");
            assert!(device.failed_reads() <= 3, "{case}");
            let is_new = |kind: &(Code, Structure)| {
                kind.0 != Code::Unreadable && !kinds(&before).contains(kind)
            };
            assert!(!kinds(&report).iter().any(is_new), "{case}");
            assert!(
                before.verdict == Verdict::Healthy || report.verdict != Verdict::Healthy,
                "{case}"
            );
            if report.verdict == Verdict::Healthy {
                // Then the sector was read only to save a seek, or was read well when it was needed.
                let blank = Decay::ReadsAsZeroesAfter(0);
                let is_needed = || check(Flaky::new(image.clone()).with(sector, blank)).0 != before;
                assert!(decay != Decay::FailsAfter(0) || !is_needed(), "{case}");
            }
            noticed += u32::from(kinds(&report).iter().any(|kind| kind.0 == Code::Unreadable));
        }
    }
    assert!(noticed > 20, "only {noticed} failures were in needed sectors");
}

#[test]
fn an_orphan_is_not_lost_when_its_sector_goes_bad_between_two_readings() {
    let (mut image, volume) = open("v4");
    // The entry for /deep/d/d/d/d now leads elsewhere, and only a second reading can say so.
    let holder = volume.geometry().inode_offset(volume.lookup("/deep/d/d/d").unwrap().number());
    image.write(holder + 111, &(volume.lookup("/deep").unwrap().number().0 as u32).to_be_bytes());
    let orphan = inode_sector(&volume, "/deep/d/d/d/d");
    for decay in [Decay::FailsAfter(1), Decay::ReadsAsZeroesAfter(1)] {
        let (report, _) = check(Flaky::new(image.clone()).with(orphan, decay));
        let says_why = kinds(&report).iter().any(|kind| kind.0 == Code::Unreadable)
            || report.not_checked.iter().any(|gap| gap.reason == Gap::Unsteady);
        assert!(report.verdict != Verdict::Healthy && says_why, "{decay:?}: {report}");
    }
}

#[test]
fn a_bad_sector_is_narrowed_to_what_the_device_can_fail() {
    let (image, volume) = open("sector4k-dir16k");
    let sector = inode_sector(&volume, "/dir-node");
    let mut device = Flaky::new(image).with(sector, Decay::FailsAfter(0));
    device.sector_size = 4096;
    let (report, device) = check(device);
    let first = sector - sector % 8;
    assert_eq!((report.findings.len(), device.failed_reads() <= 3), (1, true), "{report}");
    assert!(report.findings[0].found.contains(&format!("{first} to {}", first + 7)), "{report}");
}

#[test]
fn a_dead_stretch_or_device_is_one_finding_after_few_reads() {
    let (image, volume) = open("default");
    let start_of = |ag| volume.geometry().group_offset(Group::Ag(ag), 0) / 512;
    for dead in [start_of(1)..start_of(2), 0..image.size / 512] {
        let mut device = Flaky::new(image.clone());
        device.dead = dead;
        let (report, device) = check(device);
        assert_eq!((report.verdict, report.findings.len()), (Verdict::Damaged, 1), "{report}");
        assert!(device.failed_reads() < 100, "{} failed reads", device.failed_reads());
    }
}

#[test]
fn a_slow_device_gives_the_same_report() {
    for image in images_to_fail().into_iter().step_by(2) {
        let mut slow = Flaky::new(image.clone());
        slow.delay = Duration::from_millis(1);
        assert_eq!(check(slow).0, check(Flaky::new(image)).0);
    }
}

#[test]
fn little_memory_gives_the_same_findings_or_says_what_it_left_out() {
    for image in images_to_fail() {
        let run = |bytes| Check::new(Devices::new(image.clone())).memory(bytes).run().unwrap();
        let plenty = run(1 << 30);
        let little = run(0);
        let says_so = little.not_checked.iter().any(|gap| gap.reason == Gap::Memory);
        assert!(little == plenty || says_so && little.verdict != Verdict::Healthy, "{little}");
    }
}

#[test]
#[ignore = "long: .ci/run runs it, with --ignored"]
fn cancelling_at_any_read_ends_the_reading() {
    struct CancelsAt(Flaky, usize, Arc<AtomicBool>);
    impl Device for CancelsAt {
        fn size(&self) -> u64 {
            self.0.size()
        }
        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
            self.2.fetch_or(self.0.reads().len() >= self.1, Relaxed);
            self.0.read_at(offset, buffer)
        }
    }
    let image = images_to_fail().remove(0);
    let (whole, device) = check(Flaky::new(image.clone()));
    // The last reads are those that name the files.
    for read in (0..device.reads().len()).rev().step_by(7) {
        let flag = Arc::new(AtomicBool::new(false));
        let device = CancelsAt(Flaky::new(image.clone()), read, flag.clone());
        let report = Check::new(Devices::new(device)).cancel_on(&flag).run().unwrap();
        let says_so = report.not_checked.iter().any(|gap| gap.reason == Gap::Cancelled);
        assert_eq!(says_so, flag.load(Relaxed), "at read {read}: {report}");
        assert!(kinds(&report).is_subset(&kinds(&whole)), "at read {read}: {report}");
    }
}

#[test]
fn the_rate_is_a_cap() {
    const RATE: u64 = 16 << 20;
    let device = Arc::new(Flaky::new(Image::named("default.img")));
    let started = Instant::now();
    let report = Check::new(Devices::new(device.clone())).rate(RATE).run().unwrap();
    let sizes =
        device.reads().into_iter().map(|read| (read.sectors.end - read.sectors.start) * 512);
    // A lower bound on the time, which a busy machine cannot break.
    assert!(started.elapsed().as_secs_f64() > sizes.sum::<u64>() as f64 / RATE as f64 / 2.0);
    assert_eq!(report.verdict, Verdict::Healthy);
}

#[test]
fn a_lookup_needs_only_its_own_blocks_and_a_free_inode_is_damage() {
    let (mut image, volume) = open("default");
    let directory = volume.lookup("/dir-node").unwrap();
    let last = directory.entries().unwrap().pop().unwrap();
    let first_block = directory.extents(Fork::Data).unwrap()[0].start;
    image.bad_sectors = vec![volume.geometry().block_offset(first_block) / 512];
    let hurt = Volume::open(Devices::new(image)).unwrap();
    let path = [b"/dir-node/", last.name.as_bytes()].concat();
    assert_eq!(hurt.lookup(path).unwrap().number(), last.inode);

    let (mut image, volume) = open("v4");
    image.write(
        volume.geometry().inode_offset(volume.lookup("/dir-leaf").unwrap().number()) + 2,
        &[0; 2],
    );
    let hurt = Volume::open(Devices::new(image)).unwrap();
    assert!(matches!(hurt.lookup("/dir-leaf"), Err(Error::Corrupt(_))));
}
