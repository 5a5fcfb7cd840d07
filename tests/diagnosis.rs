//! Each cause is made with seeded parameters, and must be named first.

use fastrand::Rng;
use std::collections::BTreeMap;
use xfs_health_dev::{Image, Label, Recording, cases, devices_in_slot, edited, fixture, setting};
use xfs_ondisk::check::{Action, Cause, Report, Severity, Verdict};
use xfs_ondisk::db::Inspector;
use xfs_ondisk::disk::Options;
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::format::{Group, Ino};
use xfs_ondisk::log::{Log, Replay};
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::{Check, Device, Devices, Volume};

const WITH_CHECKSUMS: [&str; 7] =
    ["default", "block1k", "block64k", "grown", "rhel8-tight", "sector4k-dir16k", "striped-uuid"];

fn open(name: &str) -> (Image, Volume) {
    let image = Image::named(&format!("{name}.img"));
    (image.clone(), Volume::open(Devices::new(image)).unwrap())
}

fn any_layout(random: &mut Rng) -> &'static str {
    random.choice(WITH_CHECKSUMS.iter().chain(&["v4", "v4-small"]).collect::<Vec<_>>()).unwrap()
}

/// As the command opens it.
fn check(device: impl Device + 'static) -> Report {
    let disk = Options::new().open_device(device, None).unwrap();
    Check::new(disk.only_xfs().unwrap().devices().unwrap()).threads(1).run().unwrap()
}

fn edit(image: Image, script: &str) -> Report {
    Check::new(edited(image, script)).run().unwrap()
}

/// A copy in which the sector from each offset lies at `place(offset)`.
fn rearranged(image: &Image, size: u64, place: impl Fn(u64) -> Option<u64>) -> Image {
    let mut copy = Image::empty();
    copy.size = size;
    for offset in image.used_pages().flat_map(|page| (page..page + 4096).step_by(512)) {
        if let Some(to) = place(offset).filter(|&to| to < size) {
            copy.write(to, &image.bytes(offset, 512));
        }
    }
    copy
}

fn wrong_array(random: &mut Rng) -> (String, Report) {
    let name = any_layout(random);
    let members = random.u64(2..=8);
    let chunk = 1u64 << random.u32(14..=19);
    let mut order: Vec<u64> = (0..members).collect();
    let mut assumed = chunk;
    match random.u8(..3) {
        0 => assumed = if random.bool() { chunk * 2 } else { chunk / 4 },
        1 => order.swap(random.usize(..members as usize - 1), members as usize - 1),
        _ => {
            while order.is_sorted() {
                random.shuffle(&mut order)
            }
        }
    }
    let image = open(name).0;
    let moved = rearranged(&image, image.size, |offset| {
        let member = offset / chunk % members;
        let on_member = offset / chunk / members * chunk + offset % chunk;
        Some(
            (on_member / assumed * members + order[member as usize]) * assumed
                + on_member % assumed,
        )
    });
    (format!("{name}: {order:?}, {chunk} as {assumed}"), check(moved))
}

fn shifted(random: &mut Rng) -> (String, Report) {
    let name = any_layout(random);
    let sectors = random.i64(1..200_000);
    let (image, volume) = open(name);
    let ag = volume.geometry().group_offset(Group::Ag(1), 0) as i64;
    let start = random
        .choice([
            512,
            63 * 512,
            1 << 20,
            sectors * 512,
            ag,
            -(1 << 20),
            -ag,
            -sectors * 256 / 512 * 512,
        ])
        .unwrap();
    let size =
        image.size.saturating_add_signed(if random.u8(..4) == 0 { start.min(0) } else { start });
    let report = check(rearranged(&image, size, |offset| offset.checked_add_signed(start)));
    let first = report.diagnoses.first().filter(|it| it.cause == Cause::ShiftedStart);
    assert!(first.is_none_or(|it| it.offset == Some(start)), "{name} at {start}: {report}");
    (format!("{name} at {start}"), report)
}

fn overwritten(random: &mut Rng) -> (String, Report) {
    let labels: [&[(u64, &[u8])]; 6] = [
        &[(512, b"LABELONE\x01"), (532, b"\x20\0\0\0LVM2 001")],
        &[(446, b"\0\0\x02\0\x83\xff\xff\xff\0\x08\0\0\0\0\x09\0"), (510, b"\x55\xaa")],
        &[(4086, b"SWAPSPACE2")],
        &[(1080, b"\x53\xef")],
        &[(0, b"LUKS\xba\xbe")],
        &[(4096, b"\xfc\x4e\x2b\xa9")],
    ];
    let name = any_layout(random);
    let label = random.usize(..6);
    let wiped = 16384 << random.u32(..8);
    let mut image = open(name).0;
    image.write(0, &vec![0; wiped]);
    for (offset, bytes) in labels[label] {
        image.write(*offset, bytes);
    }
    (format!("{name}: label {label} over {wiped}"), check(image))
}

fn short(random: &mut Rng) -> (String, Report) {
    let name = any_layout(random);
    let mut image = open(name).0;
    image.size = random.u64(image.size / 8192 / 4..image.size / 4096 - 1024) * 4096;
    (format!("{name} cut to {}", image.size), check(image))
}

fn some_metadata(random: &mut Rng, volume: &Volume) -> (u64, u32) {
    let geometry = volume.geometry();
    let file = volume
        .lookup(random.choice(["/dir-leaf", "/dir-node", "/dir-block", "/"]).unwrap())
        .unwrap();
    let ag = random.u32(..geometry.ag_count);
    let block = |block: u32| geometry.group_offset(Group::Ag(ag), block.into());
    match (random.u8(..4), file.extents(Fork::Data).unwrap().first()) {
        (0, Some(extent)) => (geometry.block_offset(extent.start), geometry.block_size),
        (1, _) => (block(volume.agi(ag).unwrap().root.get()), geometry.block_size),
        (2, _) => {
            (block(0) + u64::from(geometry.sector_size * random.u32(..4)), geometry.sector_size)
        }
        _ => (geometry.inode_offset(file.number()), geometry.inode_size),
    }
}

fn zeroed(random: &mut Rng) -> (String, Report) {
    let name = any_layout(random);
    let (mut image, volume) = open(name);
    let (offset, length) = some_metadata(random, &volume);
    let start = offset / 4096 * 4096;
    let length = (length.max(4096) as usize) << random.u32(..6);
    image.write(start, &vec![0; length]);
    (format!("{name}: {length} zeroes at {start}"), check(image))
}

fn unreadable(random: &mut Rng) -> (String, Report) {
    let name = any_layout(random);
    let (mut image, volume) = open(name);
    image.bad_sectors.push(some_metadata(random, &volume).0 / 512);
    (format!("{name}: {:?}", image.bad_sectors), check(image))
}

fn flipped(random: &mut Rng) -> (String, Report) {
    let name = random.choice(WITH_CHECKSUMS).unwrap();
    let (mut image, volume) = open(name);
    let (offset, length) = some_metadata(random, &volume);
    let within = if random.bool() { random.u32(..16) } else { random.u32(..length) };
    let byte = offset + u64::from(within);
    let bit = random.u32(..8);
    image.write(byte, &[image.bytes(byte, 1)[0] ^ 1 << bit]);
    let report = check(image);
    let first = report.diagnoses.first().filter(|it| it.cause == Cause::FlippedBit);
    assert!(
        first.is_none_or(|it| it.evidence[0].contains(&format!("bit {bit} of byte {byte} "))),
        "{report}"
    );
    (format!("{name}: bit {bit} of {offset} + {within}"), report)
}

fn unfinished_mkfs(random: &mut Rng) -> (String, Report) {
    let name = any_layout(random);
    (name.into(), edit(open(name).0, "sb 0; write -d inprogress 1"))
}

fn unfinished_repair(random: &mut Rng) -> (String, Report) {
    let name = random.choice(WITH_CHECKSUMS).unwrap();
    let (image, volume) = open(name);
    let flags = volume.superblock().features_incompat.get() | 0x10;
    (name.into(), edit(image, &format!("sb 0; write -d features_incompat {flags}")))
}

fn padded(random: &mut Rng) -> (String, Report) {
    let name = random.choice(WITH_CHECKSUMS).unwrap();
    let before = random.usize(1..4);
    let (image, volume) = open(name);
    let ag = random.u32(..volume.geometry().ag_count);
    let slots = (volume.geometry().sector_size as usize - 40) / 4;
    let blocks = volume.free_list(ag).unwrap();
    let moves = blocks
        .iter()
        .zip(slots - before..)
        .map(|(block, slot)| format!("write -d bno[{}] {block}; ", slot % slots));
    let first = slots - before;
    let last = blocks.len() - before - 1;
    let script = format!(
        "agfl {ag}; {}agf {ag}; write -d flfirst {first}; write -d fllast {last}",
        moves.collect::<String>()
    );
    (format!("{name}: AG {ag}"), edit(image, &script))
}

#[test]
#[ignore = "long: .ci/run runs it, with --ignored"]
fn the_first_diagnosis_is_right_and_whole_data_is_not_repaired() {
    type Make = fn(&mut Rng) -> (String, Report);
    let kinds: [(Cause, Make, u64); 10] = [
        (Cause::MisplacedBlocks, wrong_array, 50),
        (Cause::ShiftedStart, shifted, 30),
        (Cause::OverwrittenStart, overwritten, 20),
        (Cause::ShortDevice, short, 20),
        (Cause::ZeroedBlocks, zeroed, 20),
        (Cause::UnreadableSectors, unreadable, 10),
        (Cause::FlippedBit, flipped, 35),
        (Cause::UnfinishedMkfs, unfinished_mkfs, 5),
        (Cause::UnfinishedRepair, unfinished_repair, 5),
        (Cause::FreeListPadding, padded, 5),
    ];
    let mut wrong = Vec::new();
    let mut all = 0;
    for (cause, make, count) in kinds {
        for seed in 0..count * setting("DIAGNOSIS_FACTOR", 1) {
            let (what, report) = make(&mut Rng::with_seed(seed));
            let is_whole = matches!(
                cause,
                Cause::MisplacedBlocks
                    | Cause::ShiftedStart
                    | Cause::ShortDevice
                    | Cause::OverwrittenStart
            );
            let loses = |action| {
                matches!(action, Action::Repair | Action::RepairWithoutLog | Action::MakeAgain)
            };
            let actions = report.next_steps.iter().map(|it| it.action);
            let text = report.brief();
            assert!(
                actions.clone().is_sorted_by_key(loses) && text.lines().count() <= 100,
                "{what}: {text}"
            );
            assert!(!is_whole || !actions.clone().any(loses), "{cause:?}, {what}: {text}");
            let found = report.diagnoses.first().map(|it| it.cause);
            wrong.extend(
                (found != Some(cause))
                    .then(|| format!("{cause:?}, {what}: {:?} {found:?}", report.verdict)),
            );
            all += 1;
        }
    }
    println!("{} of {all} are right; not: {wrong:#?}", all - wrong.len());
    assert!(wrong.len() * 20 <= all);
}

#[test]
#[ignore = "long: .ci/run runs it, with --ignored"]
fn a_wrong_field_is_given_no_cause_that_it_does_not_imitate() {
    let mut claimed = BTreeMap::new();
    let mut false_claims = Vec::new();
    for name in ["default", "v4", "block1k", "grown", "v4-small", "sector4k-dir16k"] {
        let sound = Image::named(&format!("{name}.img"));
        for case in cases(name)
            .into_iter()
            .filter(|case| case.label == Label::Repair)
            .step_by(setting("DAMAGE_STEP", 23) as usize)
        {
            let image = case.apply(sound.clone());
            let report = Check::new(Devices::new(image.clone())).threads(1).run();
            for diagnosis in report.into_iter().flat_map(|report| report.diagnoses) {
                let pages = || image.used_pages().chain(sound.used_pages());
                let differences =
                    |page| image.bytes(page, 4096).into_iter().zip(sound.bytes(page, 4096));
                let is_imitated = match diagnosis.cause {
                    Cause::FlippedBit => pages().all(|it| {
                        differences(it).map(|(a, b)| (a ^ b).count_ones()).sum::<u32>() <= 1
                    }),
                    Cause::ZeroedBlocks => {
                        pages().flat_map(differences).all(|(new, old)| new == old || new == 0)
                    }
                    Cause::UnfinishedMkfs => case.change.contains("inprogress"),
                    Cause::UnfinishedRepair => case.change.contains("features_incompat"),
                    Cause::ShortDevice => case.change.contains("blocks"),
                    Cause::WrongSuperblock => case.place == "sb 0",
                    // A pointer that leads to another sound block looks like an old one.
                    Cause::StaleData => ["ptrs", "startblock", "inumber", "root", "count"]
                        .iter()
                        .any(|it| case.change.contains(it)),
                    _ => false,
                };
                false_claims.extend((!is_imitated).then(|| {
                    format!("{name} {} {}: {:?}", case.place, case.change, diagnosis.cause)
                }));
                *claimed.entry(diagnosis.cause).or_insert(0) += 1;
            }
        }
    }
    assert!(!claimed.is_empty() && false_claims.is_empty(), "{claimed:?} {false_claims:#?}");
}

#[test]
fn mkfs_is_advised_only_where_no_file_would_be_lost() {
    let (image, volume) = open("tiny/least");
    let advises_mkfs = |script: &str| {
        let devices = edited(image.clone(), &format!("{script}; sb 0; write -d inprogress 1"));
        let report = Check::new(devices.with_log(Image::named("tiny/least.log"))).run().unwrap();
        assert_eq!(report.diagnoses[0].cause, Cause::UnfinishedMkfs);
        assert!(report.covered.inodes <= 16, "so many would be evidence by themselves");
        report.next_steps.iter().any(|step| step.action == Action::MakeAgain)
    };
    assert!(!advises_mkfs("sb 0"));
    // So it looks when a copy of the superblock was put in the first one's place.
    assert!(!advises_mkfs("sb 0; write -d rootino 0xffffffffffffffff"));
    let root = volume.root();
    assert!(advises_mkfs(&format!(
        "inode {root}; write -d u3.sfdir3.hdr.count 0; write -d core.size 6"
    )));
}

#[test]
fn a_sound_log_is_never_thrown_away() {
    let mut tried = 0;
    Recording::named("rhel8").for_each_crash(12, |crash| {
        let on_disk = Volume::open(crash.devices()).unwrap();
        let replay = Replay::run(&on_disk).unwrap();
        let volume = replay.volume();
        let logged = &replay.summary().files;
        let mut inodes = (0..volume.geometry().ag_count).flat_map(|ag| volume.inodes(ag).unwrap());
        let is_idle = |inode: &Ino| {
            logged.iter().all(|it| it.inode != *inode)
                && !volume.paths([*inode], 1)[inode].is_empty()
        };
        let Some(idle) =
            inodes.find(|it| it.0 > volume.root().0 && is_idle(it)).filter(|_| !logged.is_empty())
        else {
            return;
        };
        let last_step = |offset: u64| {
            let mut image = (*crash.disk).clone();
            image.write(offset, &[!image.bytes(offset, 1)[0]]);
            let report = Check::new(devices_in_slot(std::sync::Arc::new(image), 0)).run().unwrap();
            report.next_steps.last().unwrap_or_else(|| panic!("{offset}: {report}")).action
        };
        for offset in [volume.geometry().inode_offset(idle) + 40, 1] {
            assert_eq!(last_step(offset), Action::Repair);
        }
        tried += 1;
    });
    assert!(tried > 0);
}

#[test]
fn a_copy_of_the_superblock_is_found_on_any_device_and_says_what_it_leaves_out() {
    let mut image = open("default").0;
    image.write(0, &[0; 1 << 20]);
    image.size = 977 << 30;
    let report = check(image);
    assert!(
        report.covered.allocation_groups == 4 && report.to_string().contains("may have grown"),
        "{report}"
    );
}

#[test]
fn gaps_name_only_what_the_file_system_has() {
    let (mut image, volume) = open("v4");
    image.write(volume.geometry().group_offset(Group::Ag(1), 0) + 512, &[0xff; 1024]);
    let report = check(image);
    let has = |word| report.not_checked.iter().any(|gap| gap.what.contains(word));
    assert!(
        has("leaked")
            && !["reference counts", "reverse", "frextents", "realtime"].into_iter().any(has),
        "{report}"
    );
}

#[test]
fn a_lost_superblock_hides_no_directory_and_no_realtime_device() {
    for name in ["default", "v4", "rhel8-tight"] {
        let mut image = open(name).0;
        image.write(0, &[0; 4]);
        let report = check(image);
        let has = |word| report.not_checked.iter().any(|gap| gap.what.contains(word));
        assert!(
            has("only the primary superblock")
                && !has("realtime device")
                && !has("realtime group")
                && !has("directories"),
            "{report}"
        );
    }
}

#[test]
fn a_label_that_spares_the_first_bytes_is_named_too() {
    let table = [&b"\0\0\x02\0\x83\xff\xff\xff\0\x08\0\0\0\0\x09"[..], &[0; 49], b"\x55\xaa"];
    let swap = [&[0; 3062][..], b"SWAPSPACE2"];
    let labels = [
        (446, table.concat(), "a partition table", true),
        (512, b"LABELONE\x01".to_vec(), "an LVM physical volume", false),
        (1024, swap.concat(), "swap space", false),
    ];
    for (offset, bytes, what, spoils_superblock) in labels {
        let mut image = open("default").0;
        image.write(offset, &bytes);
        let report = check(image);
        let [diagnosis] = &report.diagnoses[..] else { panic!("{what}: {report}") };
        assert_eq!(diagnosis.cause, Cause::OverwrittenStart);
        assert!(diagnosis.summary.starts_with(what), "{report}");
        assert_eq!(diagnosis.summary.contains("from a copy"), spoils_superblock, "{report}");
    }
}

#[test]
fn a_blank_log_is_harmless_only_without_checksums() {
    for (name, verdict) in [("v4", Verdict::Healthy), ("default", Verdict::Damaged)] {
        let (image, volume) = open(name);
        let geometry = volume.geometry();
        let start = geometry.block_offset(geometry.log_start.unwrap());
        let log = start..start + u64::from(geometry.log_blocks * geometry.block_size);
        let report = check(rearranged(&image, image.size, |offset| {
            (!log.contains(&offset)).then_some(offset)
        }));
        assert!(report.verdict == verdict && !report.findings.is_empty(), "{report}");
    }
}

#[test]
fn ncheck_follows_the_root_where_an_inode_btree_is_lost() {
    let names = |image| {
        Inspector::open(Devices::new(image)).unwrap().names().unwrap().iter().collect::<Vec<_>>()
    };
    let (mut image, volume) = open("default");
    let sound = names(image.clone());
    (0..4).for_each(|ag| {
        image.write(volume.geometry().group_offset(Group::Ag(ag), 0) + 1024, &[0; 512])
    });
    assert_eq!(names(image), sound);
}

#[test]
fn what_old_tools_left_is_a_warning() {
    for script in [
        "sb 0; write -d bad_features2 0",
        "sb 1; write -d versionnum 0xb0a4",
        "agi 0; write -d dirino 0",
        "agi 1; write -d newino 0",
    ] {
        let report = edit(open("v4").0, script);
        assert!(
            report.verdict == Verdict::Healthy && report.findings.len() == 1,
            "{script}: {report}"
        );
    }
}

#[test]
fn a_flipped_bit_in_the_log_is_all_that_is_blamed() {
    let mut tried = 0;
    Recording::named("rhel8").for_each_crash(12, |crash| {
        let on_disk = Volume::open(crash.devices()).unwrap();
        let geometry = on_disk.geometry();
        let log = Log::open(&on_disk).unwrap();
        // The newest records could be torn ones, which are no damage.
        let records: Vec<_> = log.records().flatten().collect();
        let Some(oldest) = records.first().filter(|_| !log.is_clean() && records.len() > 16) else {
            return;
        };
        let start = geometry.block_offset(geometry.log_start.unwrap());
        let record = start + u64::from(oldest.lsn.sector()) * 512;
        let body = record + u64::from(oldest.header.header_sectors()) * 512;
        // In the checksum, the header's padding, the first operation and the last byte.
        let end = body + u64::from(oldest.header.length.get());
        let byte = [record + 33, record + 325, body + 11, end - 1][tried % 4];
        let mut image = (*crash.disk).clone();
        image.write(byte, &[image.bytes(byte, 1)[0] ^ 4]);
        let report = Check::new(devices_in_slot(std::sync::Arc::new(image), 0)).run().unwrap();
        let [diagnosis] = &report.diagnoses[..] else { panic!("{report}") };
        assert_eq!((diagnosis.cause, diagnosis.offset), (Cause::FlippedBit, Some(byte as i64)));
        let damage = report.findings.iter().filter(|it| it.severity == Severity::Damage);
        assert_eq!(damage.count(), 1, "{report}");
        tried += 1;
    });
    assert!(tried >= 4);
}

#[test]
fn a_missing_start_is_not_taken_for_bad_sectors() {
    let image = open("default").0;
    let cut = rearranged(&image, image.size - 4096, |offset| offset.checked_sub(4096));
    let disk = Options::new().open_device(cut, None).unwrap();
    let devices = disk.whole().at_offset(-4096).unwrap().devices().unwrap();
    let report = Check::new(devices).run().unwrap();
    let actions: Vec<_> = report.next_steps.iter().map(|it| it.action).collect();
    assert_eq!(actions, [Action::RestoreSize, Action::Rescue], "{report}");
    let rescue = report.next_steps[1].command.as_ref().unwrap();
    assert_eq!(
        (rescue.task, rescue.target.offset),
        (xfs_ondisk::advice::Task::Rescue, Some(-4096))
    );
    assert!(!report.to_string().contains("ddrescue"), "{report}");
}

#[test]
fn a_superblock_that_alone_is_wrong_is_named_and_put_right() {
    let (image, volume) = open("default");
    let in_every_copy: Vec<_> =
        (0..4).rev().map(|ag| format!("sb {ag}; write -d rextsize 0")).collect();
    let [mut wiped, mut twin] = [image.clone(), image.clone()];
    wiped.write(0, &[0; 4]);
    twin.write(0, &open("rhel8-tight").0.bytes(0, 512));
    let one_field = edited(image, &in_every_copy.join("; "));
    for (devices, words) in [
        (Devices::new(wiped), "wipefs"),
        (Devices::new(twin), "copies"),
        (one_field, "copies are wrong"),
    ] {
        let report = Check::new(devices.clone()).run().unwrap();
        let [diagnosis] = &report.diagnoses[..] else { panic!("{report}") };
        assert!(
            diagnosis.cause == Cause::WrongSuperblock && diagnosis.summary.contains(words),
            "{report}"
        );
        assert_eq!(
            report.next_steps.iter().map(|it| it.action).collect::<Vec<_>>(),
            [Action::PlanRepair, Action::Repair]
        );
        assert_eq!(
            Volume::open(devices.clone()).unwrap().superblock().uuid,
            volume.superblock().uuid
        );
        assert!(xfs_ondisk::repair::Repair::new(devices).plan().unwrap().summary().whole);
    }
}

#[test]
fn no_repair_is_advised_for_an_image_that_it_cannot_write_to() {
    let mut image =
        Image::unpack(&std::fs::read(fixture("tiny/default.img.zst")).unwrap()).unwrap();
    image.write(512, &[0; 512]);
    let packed = zstd::encode_all(&image.bytes(0, image.size() as usize)[..], 1).unwrap();
    let mut file = tempfile::NamedTempFile::new().unwrap();
    std::io::Write::write_all(&mut file, &packed).unwrap();
    let last_step = |report: Report| report.next_steps.last().unwrap().clone();
    assert_eq!(last_step(check(image)).action, Action::Repair);
    let step = last_step(check(FileDevice::open(file.path()).unwrap()));
    assert!(step.action == Action::CheckAgain && step.to_string().contains("unpack"), "{step}");
}
