//! The host's part of `tests/soak/repairs`.
//!
//! `make 4|5 COUNT SEED DISK` damages and repairs images of that version, and lays them end to end in
//! the file DISK, behind a list. `check DISK` checks them all again, once the kernel has used them.

use std::fs::File;
use std::os::unix::fs::FileExt;
use xfs_health_dev::{
    Disaster, Image, Label, Machine, Recording, Size, Slot, cases, edited_image, fixture,
    image_names, repair,
};
use xfs_ondisk::check::Verdict;
use xfs_ondisk::disk::Disk;
use xfs_ondisk::format::quota::QuotaKind;
use xfs_ondisk::{Check, Device, Volume};

const RECORDINGS: [&str; 5] = ["default", "rhel8", "v4", "realtime", "block1k-external"];

/// A wrong field, a crash, or zeroes over metadata.
fn damaged(name: &str, random: &mut fastrand::Rng) -> (String, Machine) {
    if let Some(name) = name.strip_prefix("crash of ") {
        let mut crashes = Vec::new();
        Recording::named(name).for_each_crash(12, |crash| {
            crashes.push((format!("write {}", crash.write), crash.images()))
        });
        let (story, images) = crashes.swap_remove(random.usize(..crashes.len()));
        return (story, Machine::new(images));
    }
    if name == "disaster" {
        let disaster =
            Disaster::new(Size::Full, &(0..19).map(|_| random.u8(..)).collect::<Vec<_>>());
        return (disaster.story.join(", "), Machine::named(disaster.original.name, disaster.image));
    }
    let mut image = Image::named(&format!("{name}.img"));
    if name == "grown" {
        // The kernel's scrub calls a soft limit without a hard one corrupt, on a sound file system too.
        image = edited_image(image, "dquot -u 1000; write diskdq.blk_hardlimit 1000000");
    }
    if fixture(format!("damage/{name}.tsv")).exists() && random.bool() {
        let case = random
            .choice(
                cases(name).into_iter().filter(|it| it.label == Label::Repair).collect::<Vec<_>>(),
            )
            .unwrap();
        return (
            format!("{} {}", case.place, case.change),
            Machine::named(name, case.apply(image)),
        );
    }
    let geometry = *Volume::open(xfs_health_dev::devices(name, image.clone())).unwrap().geometry();
    let start =
        geometry.group_offset(xfs_ondisk::format::Group::Ag(random.u32(..geometry.ag_count)), 0);
    let length = 4096 << random.u32(..7);
    image.write(start, &vec![0; length]);
    (format!("{length} zeroes at {start}"), Machine::named(name, image))
}

fn make(is_v5: bool, count: usize, seed: u64, disk: &File) {
    let mut random = fastrand::Rng::with_seed(seed);
    let sources = image_names()
        .into_iter()
        .chain(RECORDINGS.map(|name| format!("crash of {name}")))
        .chain(["disaster"; 4].map(String::from));
    let sources: Vec<_> = sources.filter(|name| name.contains("v4") != is_v5).collect();
    let (mut slots, mut end) = (Vec::new(), Slot::LIST_BYTES);
    for name in sources.iter().cycle().skip(seed as usize % sources.len()) {
        if slots.len() == count {
            break;
        }
        let (story, machine) = damaged(name, &mut random);
        let story = format!("{name}: {story}");
        let repaired = match repair(machine, &story) {
            Ok(repaired) if !repaired.summary.actions.is_empty() => repaired.machine,
            Ok(_) => continue,
            Err(error) => {
                println!("refused: {story}: {error}");
                continue;
            }
        };
        let volume = Volume::open(repaired.devices()).unwrap();
        let geometry = volume.geometry();
        let is_used = [
            true,
            geometry.log_start.is_none(),
            geometry.realtime.blocks > 0 && geometry.realtime.internal_start.is_none(),
        ];
        let mut slot = Slot { story, devices: [None; 3], options: "nouuid".into() };
        for (index, image) in repaired
            .images()
            .into_iter()
            .enumerate()
            .filter_map(|(index, it)| Some((index, it.filter(|_| is_used[index])?)))
        {
            image.save_into(disk, end);
            slot.devices[index] = Some((end, image.size()));
            end = (end + image.size()).next_multiple_of(1 << 20);
        }
        for (_, option) in QuotaKind::ALL
            .into_iter()
            .zip([",uquota", ",gquota", ",pquota"])
            .filter(|it| it.0.is_accounted(volume.superblock()))
        {
            slot.options += option;
        }
        slots.push(slot);
    }
    disk.set_len(end).unwrap();
    disk.write_all_at(Slot::to_list(&slots).as_bytes(), 0).unwrap();
}

fn check(path: &str) {
    let slots = Slot::read_list(path);
    let disk = Disk::open(path).unwrap();
    for slot in &slots {
        let [data, log, realtime] = slot
            .devices
            .map(|it| it.map(|(start, _)| disk.whole().at_offset(start as i64).unwrap()));
        let devices = log.into_iter().fold(data.unwrap().devices().unwrap(), |devices, it| {
            devices.with_log(it.device().unwrap())
        });
        let report = Check::new(
            realtime
                .into_iter()
                .fold(devices, |devices, it| devices.with_realtime(it.device().unwrap())),
        )
        .run()
        .unwrap();
        assert!(
            report.verdict == Verdict::Healthy && report.replay.is_none(),
            "{}\n{report}",
            slot.story
        );
    }
    println!("{} repaired images are healthy after the kernel has used them", slots.len());
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["make", version, count, seed, disk] => make(
            *version == "5",
            count.parse().unwrap(),
            seed.parse().unwrap(),
            &File::create(disk).unwrap(),
        ),
        ["check", disk] => check(disk),
        _ => panic!("see tests/soak/repairs"),
    }
}
