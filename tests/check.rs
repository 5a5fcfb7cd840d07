//! What the check says, and how.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use xfs_health_dev::{Image, cases, devices, edited_image, image_names};
use xfs_ondisk::check::{Gap, Report, Verdict};
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::format::{Code, Group, Layout, superblock::Superblock};
use xfs_ondisk::{Check, Devices, Structure, Volume};

fn check(image: Image) -> Report {
    Check::new(Devices::new(image)).run().unwrap()
}

fn open(name: &str) -> (Image, Volume) {
    let image = Image::named(&format!("{name}.img"));
    (image.clone(), Volume::open(Devices::new(image)).unwrap())
}

fn codes(report: &Report) -> Vec<(Code, Structure)> {
    report.findings.iter().map(|finding| (finding.code, finding.place.structure)).collect()
}

fn paths(report: &Report) -> Vec<String> {
    let names =
        report.findings.iter().flat_map(|finding| &finding.files).flat_map(|file| &file.paths);
    names.map(|name| String::from_utf8_lossy(name.as_bytes()).into()).collect()
}

#[test]
fn every_image_is_healthy() {
    for name in image_names() {
        let report =
            Check::new(devices(&name, Image::named(&format!("{name}.img")))).run().unwrap();
        assert!(
            report.verdict == Verdict::Healthy && report.findings.is_empty(),
            "{name}: {report}"
        );
        assert_eq!(report.replay.is_some(), name == "dirty-log");
    }
}

#[test]
fn without_replay_a_dirty_log_hides_what_replay_might_cure() {
    let (mut image, volume) = open("dirty-log");
    let state = volume.log_state().unwrap();
    assert!(!state.clean && state.tail < state.head);
    image.write(512, &[0; 512]);
    let report = Check::new(Devices::new(image)).replay(false).run().unwrap();
    assert_eq!((report.findings.len(), report.not_checked[0].reason), (0, Gap::DirtyLog));
}

#[test]
fn a_missing_or_foreign_device_is_never_healthy() {
    for (name, gap) in [
        ("external-log", Gap::LogDevice),
        ("metadir-realtime", Gap::RealtimeDevice),
        ("zoned", Gap::RealtimeDevice),
    ] {
        let report = check(open(name).0);
        assert_eq!(
            (report.verdict, report.not_checked[0].reason),
            (Verdict::Unknown, gap),
            "{name}"
        );
    }
    let foreign = Devices::new(open("external-log").0).with_log(Image::named("v4.img"));
    assert_eq!(Check::new(foreign).run().unwrap().verdict, Verdict::Unknown);
    let (mut damaged, _) = open("metadir-realtime");
    damaged.write(512, &[0; 512]);
    assert_eq!(check(damaged).verdict, Verdict::Damaged, "damage counts even so");
}

#[test]
fn a_short_device_says_by_how_much() {
    for missing in [512, 100 << 20, 300 << 20] {
        let (mut image, _) = open("default");
        image.size -= missing;
        let report = check(image);
        assert_eq!(codes(&report), [(Code::Truncated, Structure::DataDevice)], "{report}");
        assert!(report.findings[0].found.contains(&format!("{missing} bytes short")));
    }
}

#[test]
fn with_the_primary_destroyed_a_copy_stands_in() {
    for name in ["default", "block1k", "sector4k-dir16k", "striped-uuid", "v4", "grown"] {
        let (image, volume) = open(name);
        for (destroyed, expected_findings) in [(512, 1), (4 * volume.geometry().sector_size, 3)] {
            let mut image = image.clone();
            image.write(0, &vec![0; destroyed as usize]);
            let report = check(image);
            assert!(
                report.findings.len() == expected_findings && report.covered.inodes > 300,
                "{name}: {report}"
            );
        }
    }
}

#[test]
fn copies_that_a_crash_while_growing_left_stale_are_no_damage() {
    let (mut image, volume) = open("v4");
    let at = Superblock::field("dblocks").unwrap().bit_offset as u64 / 8;
    let smaller = (volume.geometry().data_blocks - 1000).to_be_bytes();
    (1..4).for_each(|ag| {
        image.write(volume.geometry().group_offset(Group::Ag(ag), 0) + at, &smaller)
    });
    let report = check(image);
    assert_eq!((report.verdict, report.findings.len()), (Verdict::Healthy, 1), "{report}");
}

#[test]
fn version_bits_that_are_tolerated_in_a_copy_do_not_hide_its_wrong_uuid() {
    let (mut image, volume) = open("v4");
    let copy = volume.geometry().group_offset(Group::Ag(1), 0);
    let mut flip = |field: &str, byte: u64, bits: u8| {
        let at = copy + Superblock::field(field).unwrap().bit_offset as u64 / 8 + byte;
        image.write(at, &[image.bytes(at, 1)[0] ^ bits]);
        check(image.clone()).verdict
    };
    const LOG_V2: u8 = 0x04;
    assert_eq!(flip("versionnum", 0, LOG_V2), Verdict::Healthy);
    assert_eq!(flip("uuid", 3, 1), Verdict::Damaged);
}

#[test]
fn an_unreadable_sector_costs_only_what_is_in_it() {
    let (mut image, volume) = open("default");
    let geometry = volume.geometry();
    let all = check(image.clone()).covered.inodes;
    let directory_block = volume.lookup("/dir-node").unwrap().extents(Fork::Data).unwrap()[0].start;
    image.bad_sectors = vec![
        geometry.inode_offset(volume.lookup("/two\nlines").unwrap().number()) / 512,
        geometry.block_offset(directory_block) / 512 + 3,
    ];
    let report = check(image);
    assert_eq!(
        codes(&report),
        [(Code::Unreadable, Structure::Inode), (Code::Unreadable, Structure::Directory)],
        "{report}"
    );
    assert_eq!(
        (paths(&report), report.covered.inodes),
        (vec!["/two\nlines".into(), "/dir-node".into()], all)
    );
}

#[test]
fn one_cause_gives_one_finding() {
    let expected = [
        ("path /dir-node; dblock 1", "first sector", Code::BadMagic, "/dir-node"),
        ("path /dir-btree", "one bit", Code::BadChecksum, "/dir-btree"),
        ("path /attr-remote; ablock 1", "hdr.owner", Code::WrongOwner, "/attr-remote"),
    ];
    for (place, change, code, path) in expected {
        let case = cases("default")
            .into_iter()
            .find(|case| case.place == place && case.change.starts_with(change))
            .unwrap();
        let report = check(case.apply(open("default").0));
        assert!(report.findings.iter().any(|finding| finding.code == code), "{report}");
        assert_eq!((report.findings.len(), paths(&report)), (1, vec![path.to_owned()]), "{report}");
    }
    let (mut image, volume) = open("default");
    image.write(
        volume.geometry().inode_offset(volume.lookup("/dir-leaf").unwrap().number()),
        &[0; 64 * 512],
    );
    let report = check(image);
    assert_eq!(
        (codes(&report), report.findings[0].occurrences),
        (vec![(Code::BadMagic, Structure::Inode)], 64),
        "{report}"
    );
}

#[test]
fn a_destroyed_inode_hides_no_fault_of_its_neighbours() {
    let (image, volume) = open("default");
    let lost = volume.lookup("/plain").unwrap();
    let its_block = lost.extents(Fork::Data).unwrap()[0].start.0;
    for (script, code) in [
        ("path /unwritten; write core.nlinkv2 5".into(), Code::WrongLinkCount),
        (format!("path /owned0; write u3.bmx[0].startblock {its_block}"), Code::WrongReverseMap),
    ] {
        let mut image = edited_image(image.clone(), &script);
        image.write(volume.geometry().inode_offset(lost.number()), &[0; 512]);
        let report = check(image);
        assert!(report.findings.iter().any(|it| it.code == code), "{report}");
    }
}

#[test]
fn a_loop_of_directories_is_found_though_every_count_agrees() {
    // Swap the entries for /deep/d and /deep/d/d/d/d, and make both `..` agree.
    let (mut image, volume) = open("v4");
    let number = |path: &str| volume.lookup(path).unwrap().number();
    let top = number("/deep");
    let upper = number("/deep/d");
    let holder = number("/deep/d/d/d");
    let lower = number("/deep/d/d/d/d");
    let parent_at = 102;
    let entry_at = 111;
    for (directory, at, target) in [
        (top, entry_at, lower),
        (lower, parent_at, top),
        (holder, entry_at, upper),
        (upper, parent_at, holder),
    ] {
        image.write(
            volume.geometry().inode_offset(directory) + at,
            &(target.0 as u32).to_be_bytes(),
        );
    }
    assert_eq!(codes(&check(image)), [(Code::Disconnected, Structure::Directory)]);
}

#[test]
fn the_report_is_bounded_and_says_what_it_left_out() {
    let (mut image, volume) = open("default");
    (0..4).for_each(|ag| {
        image.write(volume.geometry().group_offset(Group::Ag(ag), 0) + 512, &[0; 8])
    });
    let report = Check::new(Devices::new(image)).max_findings(3).run().unwrap();
    assert_eq!((report.verdict, report.findings.len(), report.omitted), (Verdict::Damaged, 3, 1));
}

#[test]
fn progress_reaches_its_total_and_a_cancelled_check_is_not_healthy() {
    let left = AtomicU64::new(u64::MAX);
    let cancel = AtomicBool::new(false);
    let start = || Check::new(Devices::new(open("default").0)).cancel_on(&cancel);
    assert_eq!(
        start()
            .progress(&|progress| _ = left.fetch_min(progress.total - progress.done, Relaxed))
            .run()
            .unwrap()
            .verdict,
        Verdict::Healthy
    );
    assert_eq!(left.into_inner(), 0);
    let report = start().progress(&|_| cancel.store(true, Relaxed)).run().unwrap();
    assert_eq!(
        (report.verdict, report.findings.len(), report.not_checked[0].reason),
        (Verdict::Unknown, 0, Gap::Cancelled)
    );
}

#[test]
fn the_manual_lists_every_code() {
    let manual = include_str!("../docs/findings.md");
    for code in Code::ALL {
        assert!(manual.contains(&format!("| `{code}` |")), "{code}");
    }
}
