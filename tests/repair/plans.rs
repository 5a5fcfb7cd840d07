//! What a repair does, and what it keeps.

use crate::{open, without_headers, without_inode};
use std::collections::BTreeMap;
use xfs_health_dev::inodes_by_path;
use xfs_health_dev::{
    Image, Label, Machine, Recording, cases, describe_files, edited_image, image_names, repair,
    setting,
};
use xfs_ondisk::format::Group;
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::format::inode::{FileType, Flags};
use xfs_ondisk::inventory::HarmKind;
use xfs_ondisk::repair::{Action, Repair};
use xfs_ondisk::rescue::Rescue;
use xfs_ondisk::volume::File;
use xfs_ondisk::{Check, Error, Hindrance, Volume};

#[test]
fn a_sound_disk_is_not_written() {
    for name in image_names().into_iter().filter(|name| name != "dirty-log") {
        let repaired = repair(Machine::named(&name, open(&name).0), &name).unwrap();
        assert!(
            repaired.summary.whole && repaired.machine.events() == 0,
            "{name}: {}",
            repaired.summary
        );
    }
}

#[test]
fn lost_headers_cost_nothing_and_only_their_ag_is_rebuilt() {
    let repaired = repair(Machine::named("default", without_headers()), "").unwrap();
    let group = Group::Ag(1);
    assert!(
        matches!(repaired.summary.actions[..], [Action::RebuildGroup { group: one, .. }, Action::RewriteSuperblock { group: other, .. }] if [one, other] == [group; 2]),
        "{}",
        repaired.summary
    );
    assert!(repaired.summary.whole);
    assert_eq!(
        describe_files(repaired.machine.devices()),
        describe_files(Machine::named("default", open("default").0).devices())
    );
}

#[test]
fn a_sample_of_wrong_fields_is_repaired() {
    let stride = setting("REPAIR_STRIDE", 120) as usize;
    for name in [
        "default",
        "metadir-realtime",
        "v4",
        "v4-small",
        "block1k",
        "sector4k-dir16k",
        "classic-realtime",
        "zoned",
        "grown",
    ] {
        let damage =
            cases(name).into_iter().filter(|it| matches!(it.label, Label::Repair | Label::Scrub));
        for case in damage.skip(setting("DAMAGE_START", 0) as usize % stride).step_by(stride) {
            let story = format!("{name}: {} {}", case.place, case.change);
            match repair(Machine::named(name, case.apply(open(name).0)), &story) {
                Ok(repaired) => assert!(!repaired.summary.actions.is_empty(), "{story}"),
                // An unknown feature cannot be told from a newer file system.
                Err(
                    Error::Unsupported(_)
                    | Error::Hindered { reason: Hindrance::NotUnderstood, .. },
                ) if case.place == "sb 0" => {}
                Err(error) => panic!("{story}: {error}"),
            }
        }
    }
}

/// The rescue finishes the intents by itself, and is compared with the kernel elsewhere.
#[test]
fn a_crash_loses_nothing() {
    for name in ["default", "rhel8", "v4", "realtime", "block1k-external", "swapped"] {
        Recording::named(name).for_each_crash(setting("REPAIR_CRASHES", 3) as usize, |crash| {
            let story = format!("{name}, write {}", crash.write);
            let repaired = repair(Machine::new(crash.images()), &story)
                .unwrap_or_else(|error| panic!("{story}: {error}"));
            assert!(repaired.summary.whole, "{story}: {}", repaired.summary);
            let rescued = |devices| {
                let folder = tempfile::tempdir_in("/dev/shm").unwrap();
                _ = Rescue::new(devices).into_folder(folder.path()).unwrap();
                xfs_health_dev::describe_folder(folder.path())
            };
            assert!(rescued(crash.devices()) == rescued(repaired.machine.devices()), "{story}");
        });
    }
}

#[test]
fn files_without_a_name_go_to_lost_and_found() {
    let (mut image, volume) = open("rhel8-tight");
    let directory = volume.lookup("/dir-block").unwrap();
    image.write(
        volume.geometry().block_offset(directory.extents(Fork::Data).unwrap()[0].start),
        &[0; 4096],
    );
    let repaired = repair(Machine::named("rhel8-tight", image), "").unwrap();
    let result = Volume::open(repaired.machine.devices()).unwrap();
    let alone = directory
        .entries()
        .unwrap()
        .into_iter()
        .filter(|it| volume.file(it.inode).unwrap().inode().links() == 1);
    let found = alone.inspect(|entry| {
        assert_eq!(
            result.lookup(format!("/lost+found/{}", entry.inode)).unwrap().number(),
            entry.inode
        )
    });
    assert!(
        found.count() > 0 && repaired.summary.actions.contains(&Action::MakeLostAndFound),
        "{}",
        repaired.summary
    );
}

#[test]
fn a_lost_directory_gets_its_entries_back() {
    let repaired =
        repair(Machine::named("default", without_inode("default", "/dir-leaf")), "").unwrap();
    let names = |volume: &Volume| {
        BTreeMap::from_iter(
            volume
                .lookup("/dir-leaf")
                .unwrap()
                .entries()
                .unwrap()
                .into_iter()
                .map(|it| (it.name, it.inode)),
        )
    };
    assert_eq!(
        names(&Volume::open(repaired.machine.devices()).unwrap()),
        names(&open("default").1)
    );
    assert_eq!(repaired.summary.losses.len(), 1, "{}", repaired.summary);
}

#[test]
fn two_files_that_claim_one_block_both_keep_it() {
    for (name, field) in [("rhel8-tight", "u3"), ("v4", "u")] {
        let (image, volume) = open(name);
        let files = inodes_by_path(&volume).into_values().map(|inode| volume.file(inode).unwrap());
        let is_simple = |file: &File<'_>| {
            file.file_type() == FileType::Regular
                && file.inode().size() > 0
                && file.extents(Fork::Data).unwrap().first().is_some_and(|it| !it.unwritten)
                && file.inode().extent_count(Fork::Data) < 4
        };
        let mut files: Vec<_> = files.filter(is_simple).collect();
        files.sort_by_key(|file| {
            (
                file.extents(Fork::Data).unwrap()[0].blocks,
                file.inode().flags().contains(Flags::REFLINK),
            )
        });
        let [other, .., one] = &files[..] else { panic!("{name} has no two such files") };
        let block = one.extents(Fork::Data).unwrap()[0].start;
        let image = xfs_health_dev::edited_image(
            image,
            &format!("inode {}; write -d {field}.bmx[0].startblock {block}", other.number()),
        );
        let start_of = |volume: &Volume, inode| {
            let mut bytes = vec![0; 512];
            let file = volume.file(inode).unwrap();
            let start = file.extents(Fork::Data).unwrap()[0].file_block;
            let offset = start * u64::from(volume.geometry().block_size);
            let length = file.read_at(offset, &mut bytes).unwrap();
            bytes[..length].to_vec()
        };
        let before = Volume::open(xfs_ondisk::Devices::new(image.clone())).unwrap();
        let repaired = repair(Machine::named(name, image), name).unwrap();
        let after = Volume::open(repaired.machine.devices()).unwrap();
        for inode in [one.number(), other.number()] {
            assert_eq!(start_of(&after, inode), start_of(&before, inode));
            let loss = repaired
                .summary
                .losses
                .iter()
                .find(|it| it.inode == inode)
                .unwrap_or_else(|| panic!("{name}: {}", repaired.summary));
            assert_eq!(loss.harms[0].kind, HarmKind::InDoubt);
        }
    }
}

#[test]
fn a_plan_needs_no_writable_device() {
    let plan = Repair::new(xfs_ondisk::Devices::new(Image::named("dirty-log.img"))).plan().unwrap();
    assert!(matches!(plan.actions(), [Action::ReplayLog { .. }, ..]) && plan.is_lossless());
}

#[test]
fn copies_of_the_superblock_that_a_growth_left_stale_are_brought_up_to_date() {
    let (image, volume) = open("default");
    let smaller = volume.geometry().data_blocks - 1000;
    let script = [3, 2, 1].map(|ag| format!("sb {ag}; write dblocks {smaller}")).join("; ");
    let mut image = edited_image(image, &script);
    image.write(512, &[0; 512]);
    let repaired = repair(Machine::named("default", image), "stale copies").unwrap();
    let report = Check::new(repaired.machine.devices()).run().unwrap();
    assert!(report.findings.is_empty(), "{report}");
}

#[test]
fn a_quota_file_with_a_size_is_damage_and_is_mended() {
    let (image, volume) = open("default");
    let script = format!("inode {}; write core.size 4096", volume.superblock().user_quota_inode);
    let repaired =
        repair(Machine::named("default", edited_image(image, &script)), &script).unwrap();
    assert!(repaired.summary.whole && !repaired.summary.actions.is_empty(), "{}", repaired.summary);
}
