//! Crashed disks: what replay makes of them, and of damage in and under their logs.

use std::collections::{BTreeMap, BTreeSet};
use xfs_health_dev::{Crashed, Recording, Tear, describe_tree, fixture};
use xfs_ondisk::check::{Gap, Report, Severity, Verdict};
use xfs_ondisk::format::Code;
use xfs_ondisk::log::{Item, Log, Obstacle, Replay, Work};
use xfs_ondisk::metadump::{DirtyLog, Dump, Version};
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::{Check, Devices, Volume};

/// As many crashes as `tests/soak/crashes` had the kernel mount, for the digests.
const MOUNTED: usize = 36;

fn check(devices: Devices) -> Report {
    Check::new(devices).run().unwrap()
}

fn replay(devices: Devices) -> Replay {
    Replay::run(&Volume::open(devices).unwrap()).unwrap()
}

fn sample() -> Crashed {
    Crashed::samples()[0].clone()
}

fn obstacle(report: &Report) -> Option<Obstacle> {
    report.replay.as_ref()?.obstacle.clone()
}

fn through_a_dump(dump: Dump<'_>) -> Devices {
    let file = tempfile::NamedTempFile::new().unwrap();
    _ = dump.version(Version::V2).write_to(file.as_file()).unwrap();
    Devices::detect(FileDevice::open(file.path()).unwrap()).unwrap()
}

/// Returns what was seen among them.
fn crashes_of(name: &str) -> BTreeSet<String> {
    let table = std::fs::read_to_string(fixture(format!("crashes/{name}.tsv"))).unwrap();
    let mut digests: BTreeMap<_, _> =
        table.lines().map(|line| line.split_once('\t').unwrap()).collect();
    let mut seen = BTreeSet::new();
    Recording::named(name).for_each_crash(MOUNTED, |crash| {
        let report = check(crash.devices());
        let replay = replay(crash.devices());
        assert_eq!(report.verdict, Verdict::Healthy, "{name}, write {}: {report}", crash.write);
        assert!(crash.tear != Tear::Garbled || replay.summary().torn_records > 0);
        if let Some(kernels) = digests.remove(crash.write.to_string().as_str()) {
            let ours = crc32c::crc32c(describe_tree(replay.volume()).concat().as_bytes());
            assert_eq!(format!("{ours:08x}"), kernels, "{name}, write {}", crash.write);
        }
        seen.extend(replay.summary().unfinished.iter().map(|intent| format!("{:?}", intent.kind)));
        seen.insert(format!("{:?}", crash.tear));
        let warnings = report.findings.iter().filter(|finding| finding.code == Code::BadLog);
        seen.extend(warnings.map(|finding| format!("{:?} refused", finding.place.structure)));
    });
    assert!(digests.is_empty() && !table.is_empty(), "{name}: not reached: {digests:?}");
    seen
}

#[test]
#[ignore = "long: .ci/run runs it, with --ignored"]
fn recorded_crashes_are_healthy_and_come_out_as_the_kernel_has_them() {
    let names = ["default", "realtime", "v4", "rhel8", "swapped", "block1k-external"];
    let seen: BTreeSet<String> = std::thread::scope(|scope| {
        let threads = names.map(|name| scope.spawn(|| crashes_of(name)));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    for wanted in [
        "Short",
        "Garbled",
        "Free",
        "ReverseMap",
        "Refcount",
        "Mapping",
        "Exchange",
        "RealtimeReverseMap",
        "Log refused",
        "Inode refused",
    ] {
        assert!(seen.contains(wanted), "no {wanted} among {seen:?}");
    }
}

#[test]
fn an_intent_explains_its_own_blocks_and_no_others() {
    let mut tried = BTreeSet::new();
    Recording::named("default").for_each_crash(150, |crash| {
        if tried.len() == 4 || crash.tear != Tear::None {
            return;
        }
        for intent in &replay(crash.devices()).summary().unfinished {
            let Some(blocks) = intent.work.first().and_then(Work::blocks) else { continue };
            if !tried.insert(intent.kind) {
                continue;
            }
            // Move it to the first blocks after the AG's headers, which hold the roots of its btrees.
            let mut crashed = Crashed::new((*crash.disk).clone());
            let has_owner = !matches!(intent.work[0], Work::Free { .. } | Work::Refcount { .. });
            let (record, id) = crashed.find(&intent.id.to_le_bytes()).pop().unwrap();
            let start = id + if has_owner { 16 } else { 8 };
            if crashed.image.bytes(start, 8) != blocks.start.0.to_le_bytes() {
                tried.remove(&intent.kind);
                continue;
            }
            crashed.image.write(start, &1u64.to_le_bytes());
            crashed.reseal(&record);
            let report = check(crashed.devices());
            assert!(
                report.verdict == Verdict::Damaged && obstacle(&report).is_none(),
                "{intent:?}: {report}"
            );
            assert_eq!(check(replay(crash.devices()).devices()).verdict, Verdict::Healthy);
        }
    });
    assert_eq!(tried.len(), 4, "{tried:?}");
}

#[test]
fn a_bad_record_before_the_head_is_damage_and_its_cost_is_told() {
    let sound = check(sample().devices()).replay.unwrap();
    let middle = sample().records[sample().records.len() - 12].clone();
    for (offset, code) in [
        (middle.body.end - 1, Code::BadChecksum),
        (middle.header, Code::BadLog),
        (middle.header + 310, Code::BadChecksum),
    ] {
        let mut crashed = sample();
        crashed.flip(offset, 0x10);
        let report = check(crashed.devices());
        assert_eq!((report.verdict, report.findings[0].code), (Verdict::Damaged, code), "{report}");
        let replayed = report.replay.unwrap();
        assert!(matches!(replayed.obstacle, Some(Obstacle::DamagedLog(_))));
        assert!((sound.transactions - 1..=sound.transactions).contains(&replayed.transactions));
        assert!(replayed.files_at_risk.iter().any(|file| file.path.is_some()));
    }
}

#[test]
fn what_is_not_understood_is_named_only_under_a_right_checksum() {
    let expect = |crashed: Crashed, expected: Obstacle| {
        let report = check(crashed.devices());
        assert!(
            report.findings.is_empty() && report.not_checked[0].reason == Gap::DirtyLog,
            "{report}"
        );
        assert_eq!(obstacle(&report), Some(expected));
    };
    let mut crashed = sample();
    for record in &sample().records {
        crashed.flip(record.header + 303, 3);
    }
    expect(crashed, Obstacle::ByteOrder);

    // The header of an operation, and then the kind of an inode's item.
    let inode_items = sample().find(&[0, 0, 0, 56, 0x69, 0, 0, 0, 0x3b, 0x12]);
    let mut crashed = sample();
    let (record, at) = &inode_items[inode_items.len() / 4];
    crashed.flip(at + 8, 0x80);
    assert!(matches!(obstacle(&check(crashed.devices())), Some(Obstacle::DamagedLog(_))));
    crashed.reseal(record);
    expect(crashed, Obstacle::UnknownItem(0x12bb));

    let mut crashed = sample();
    crashed.flip(223, 0x40);
    crashed.image.write(224, &[0; 4]);
    crashed.image.write(224, &crc32c::crc32c(&crashed.image.bytes(0, 512)).to_le_bytes());
    expect(crashed, Obstacle::UnknownFeature(0x40));
}

#[test]
fn damage_counts_only_if_replay_leaves_it() {
    let volume = Volume::open(sample().devices()).unwrap();
    let log = Log::open(&volume).unwrap();
    let geometry = volume.geometry();
    // The root is older than the log, and is in it.
    let is_root = |item: &Item<'_>| matches!(item, Item::Inode(it) if it.inode == volume.root());
    assert!(log.transactions().any(|it| it.unwrap().items().unwrap().iter().any(is_root)));
    let root = geometry.inode_offset(volume.root());
    let agf = 512;
    let second_superblock = u64::from(geometry.ag_blocks * geometry.block_size);
    for (offset, expected) in [
        (root + 9, None),
        (agf + 53, None),
        // Bytes that nothing uses: the kernel mounts this, so it is no damage.
        (root + 500, None),
        (agf + 400, None),
        (root, Some(Code::BadMagic)),
        (second_superblock + 60, Some(Code::BadChecksum)),
    ] {
        let mut crashed = sample();
        crashed.flip(offset, 0x24);
        let report = check(crashed.devices());
        let damage = report.findings.iter().find(|finding| finding.severity == Severity::Damage);
        assert_eq!(damage.map(|finding| finding.code), expected, "at {offset}: {report}");
        assert_eq!(obstacle(&report).is_some(), offset == root, "at {offset}: {report}");
    }
}

#[test]
fn a_sector_that_replay_cannot_read_is_damage() {
    let records = sample().records;
    for sector in [records[records.len() / 2].body.start / 512, 1] {
        let mut crashed = sample();
        crashed.image.bad_sectors = vec![sector];
        let report = check(crashed.devices());
        assert_eq!(
            (report.verdict, report.findings[0].code),
            (Verdict::Damaged, Code::Unreadable),
            "{report}"
        );
    }
}

#[test]
fn a_dump_of_the_replay_is_clean_and_one_of_the_crash_is_not_condemned() {
    let mut dumped = 0;
    Recording::named("default").for_each_crash(10, |crash| {
        let volume = Volume::open(crash.devices()).unwrap();
        let replay = replay(crash.devices());
        let as_it_is = Dump::new(&volume).obfuscate(false).dirty_log(DirtyLog::Keep);
        let report = check(through_a_dump(as_it_is));
        assert_ne!(report.verdict, Verdict::Damaged, "write {}: {report}", crash.write);
        if replay.summary().unfinished.is_empty() && check(crash.devices()).findings.is_empty() {
            let report = check(through_a_dump(Dump::new(replay.volume())));
            assert!(report.verdict == Verdict::Healthy && report.replay.is_none(), "{report}");
            dumped += 1;
        }
    });
    assert!(dumped > 1);
}

#[test]
fn zeroes_in_the_middle_of_the_log_are_not_its_end() {
    let sound = xfs_health_dev::Image::named("dirty-log.img");
    let volume = Volume::open(Devices::new(sound.clone())).unwrap();
    let start = volume.geometry().block_offset(volume.geometry().log_start.unwrap());
    let head = u64::from(Log::open(&volume).unwrap().head().sector());
    for sectors in [1, 8, 200] {
        // The kernel takes the first of these for the head, and would mount the disk.
        for at in [3000, head / 3, head / 2 + 500] {
            let mut image = sound.clone();
            image.write(start + at * 512, &vec![0; sectors * 512]);
            let report = check(Devices::new(image));
            assert_eq!(report.verdict, Verdict::Damaged, "{sectors} at {at}: {report}");
            assert!(!report.to_string().contains("no file is lost"), "{report}");
        }
    }
}

#[test]
fn zeroes_just_behind_an_unmount_record_do_not_make_the_log_clean() {
    let Crashed { mut image, records } = sample();
    // The log still starts with the unmount record of mkfs, and the next record is the oldest that replay needs.
    assert!(
        Log::open(&Volume::open(Devices::new(image.clone())).unwrap()).unwrap().tail().sector()
            <= 8
    );
    image.write(records[0].header, &[0; 512]);
    assert!(Volume::open(Devices::new(image.clone())).unwrap().log_state().is_err());
    let report = Check::new(Devices::new(image)).replay(false).run().unwrap();
    assert_eq!(report.findings[0].code, Code::BadLog, "{report}");
}
