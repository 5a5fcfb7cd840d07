//! Copying files out of sound, damaged and hostile images, and reading them through the library.

use std::collections::BTreeMap;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use tempfile::TempDir;
use xfs_health_dev::{Flaky, Image, describe_folder, devices, edited, image_names};
use xfs_ondisk::db::{Inspector, Session};
use xfs_ondisk::format::Group;
use xfs_ondisk::format::inode::{FileType, Fork};
use xfs_ondisk::rescue::{Outcome, Rescue, Step};
use xfs_ondisk::volume::{File, HarmKind};
use xfs_ondisk::{Devices, Error, Volume};

/// On tmpfs, which takes attributes of any size.
fn folder() -> TempDir {
    tempfile::tempdir_in("/dev/shm").unwrap()
}

fn open(name: &str) -> (Image, Volume) {
    let image = Image::named(&format!("{name}.img"));
    (image.clone(), Volume::open(Devices::new(image)).unwrap())
}

fn rescue(devices: Devices) -> (Outcome, BTreeMap<PathBuf, String>) {
    let folder = folder();
    (Rescue::new(devices).into_folder(folder.path()).unwrap(), describe_folder(folder.path()))
}

/// The paths that differ between the rescue of `image` and that of the sound one.
fn harm_of(name: &str, image: Image) -> (Outcome, Vec<String>) {
    let (_, sound) = rescue(Devices::new(open(name).0));
    let (outcome, found) = rescue(Devices::new(image));
    let mut changed: Vec<_> =
        sound.keys().chain(found.keys()).filter(|it| sound.get(*it) != found.get(*it)).collect();
    changed.sort();
    changed.dedup();
    (outcome, changed.into_iter().map(|path| format!("/{}", path.display())).collect())
}

fn listed(outcome: &Outcome) -> Vec<(String, HarmKind)> {
    let named = outcome.losses.iter().filter_map(|it| Some((it.paths.first()?, it.harms[0].kind)));
    named.map(|(path, kind)| (String::from_utf8_lossy(path.as_bytes()).into(), kind)).collect()
}

fn inode_offset(volume: &Volume, path: &str) -> u64 {
    volume.geometry().inode_offset(volume.lookup(path).unwrap().number())
}

fn block_offset(volume: &Volume, path: &str, extent: usize) -> u64 {
    volume
        .geometry()
        .block_offset(volume.lookup(path).unwrap().extents(Fork::Data).unwrap()[extent].start)
}

fn compare(file: File<'_>, path: &Path, volume: &Volume) {
    let ours = file.metadata();
    let theirs = path.symlink_metadata();
    if ours.device.is_some() && theirs.is_err() {
        return assert!(Path::new("/proc/self").metadata().unwrap().uid() != 0, "{path:?}");
    }
    let theirs = theirs.unwrap();
    assert_eq!(theirs.mode() & 0o777, u32::from(ours.permissions) & 0o777, "{path:?}");
    assert_eq!(
        (theirs.mtime(), theirs.mtime_nsec()),
        (ours.modified.seconds, ours.modified.nanoseconds.into())
    );
    match ours.file_type {
        FileType::Directory => {
            let entries = file.entries().unwrap();
            assert!(path.read_dir().unwrap().count() <= entries.len(), "{path:?}");
            for entry in entries {
                let name = std::ffi::OsStr::from_bytes(entry.name.as_bytes());
                compare(volume.file(entry.inode).unwrap(), &path.join(name), volume);
            }
        }
        FileType::Regular if ours.size < 32 << 20 => {
            let mut contents = Vec::new();
            file.clone().read_to_end(&mut contents).unwrap();
            assert!(
                contents == std::fs::read(path).unwrap() && theirs.nlink() == u64::from(ours.links),
                "{path:?}"
            );
        }
        FileType::Regular => {
            assert!(theirs.len() == ours.size && theirs.blocks() < 1 << 16, "{path:?}")
        }
        FileType::Symlink => {
            assert_eq!(
                path.read_link().unwrap().as_os_str().as_bytes(),
                file.link_target().unwrap().as_bytes()
            )
        }
        _ => {}
    }
}

#[test]
fn every_layout_comes_out_whole() {
    for name in image_names().iter().filter(|name| *name != "dirty-log") {
        let devices = devices(name, Image::named(&format!("{name}.img")));
        let folder = folder();
        let outcome = Rescue::new(devices.clone()).into_folder(folder.path()).unwrap();
        assert!(outcome.whole, "{name}: {outcome}");
        let volume = Volume::open(devices).unwrap();
        compare(volume.lookup("/").unwrap(), folder.path(), &volume);
    }
}

#[test]
fn a_slow_disk_gives_the_same_and_is_read_once() {
    let mut slow = Flaky::new(open("default").0);
    slow.delay = Duration::from_millis(1);
    let slow = Arc::new(slow);
    assert_eq!(rescue(Devices::new(slow.clone())), rescue(Devices::new(open("default").0)));
    let plain = block_offset(&open("default").1, "/plain", 0) / 512;
    assert_eq!(slow.reads().iter().filter(|read| read.sectors.contains(&plain)).count(), 1);
}

#[test]
fn a_bad_sector_costs_its_own_bytes_and_few_reads() {
    let (image, volume) = open("default");
    let mut flaky = Flaky::new(image);
    let sector = block_offset(&volume, "/plain", 0) / 512 + 1;
    flaky.dead = sector..sector + 1;
    let flaky = Arc::new(flaky);
    let folder = folder();
    let outcome = Rescue::new(Devices::new(flaky.clone())).into_folder(folder.path()).unwrap();
    assert_eq!(listed(&outcome)[0].1, HarmKind::Contents);
    assert_eq!(
        (outcome.losses.len(), &outcome.losses[0].ranges[..]),
        (1, std::slice::from_ref(&(512..1024)))
    );
    assert!(flaky.failed_reads() <= 3, "{}", flaky.failed_reads());
    let mut expected = Vec::new();
    volume.lookup("/plain").unwrap().read_to_end(&mut expected).unwrap();
    expected[512..1024].fill(0);
    assert!(std::fs::read(folder.path().join("plain")).unwrap() == expected);

    let volume = Volume::open(Devices::new(flaky)).unwrap();
    let mut file = volume.lookup("/plain").unwrap();
    let mut read = Vec::new();
    assert!(file.read_to_end(&mut read).is_err() && read == expected[..512]);
    file.seek(SeekFrom::Current(512)).unwrap();
    assert_eq!(file.read_to_end(&mut read).unwrap(), expected.len() - 1024);
}

#[test]
fn without_superblock_or_inode_btrees_nothing_is_lost() {
    for name in ["default", "v4", "rhel8-tight"] {
        let (mut image, volume) = open(name);
        for ag in 0..volume.geometry().ag_count {
            let root = volume.agi(ag).unwrap().root.get();
            image.write(volume.geometry().group_offset(Group::Ag(ag), root.into()), &[0; 512]);
        }
        image.write(0, &[0; 2048]);
        let (outcome, changed) = harm_of(name, image);
        assert!(outcome.whole && changed.is_empty(), "{name}: {outcome} {changed:?}");
    }
}

#[test]
fn another_file_system_over_it_leaves_every_file_in_doubt() {
    let (mut image, volume) = open("default");
    image.write(0, &[0; 4096]);
    image.write(1080, b"\x53\xef");
    image.write(block_offset(&volume, "/plain", 0), b"a copy of ext4's superblock");
    let (outcome, changed) = harm_of("default", image);
    assert!(changed.contains(&"/plain".into()) && outcome.losses.is_empty(), "{outcome}");
    assert!(!outcome.whole && outcome.doubts[0].contains("ext4"), "{outcome}");
}

#[test]
fn parent_pointers_put_files_back() {
    let (mut image, volume) = open("default");
    image.write(inode_offset(&volume, "/dir-leaf"), &[0; 512]);
    image.write(block_offset(&volume, "/dir-block", 0), &[0; 4096]);
    let (outcome, changed) = harm_of("default", image);
    assert_eq!(changed, ["/dir-leaf"]);
    assert_eq!(
        listed(&outcome),
        [("/dir-block".into(), HarmKind::Entries), ("/dir-leaf".into(), HarmKind::Gone)]
    );
}

#[test]
fn a_subtree_without_a_name_goes_back_under_its_parent() {
    for name in ["v4", "rhel8-tight"] {
        let (mut image, volume) = open(name);
        let below = volume.lookup("/deep").unwrap().entries().unwrap();
        image
            .write(inode_offset(&volume, "/deep"), &vec![0; volume.geometry().inode_size as usize]);
        // No btree lists it either, so only a search of the disk can find it.
        for ag in 0..volume.geometry().ag_count {
            image.write(volume.geometry().group_offset(Group::Ag(ag), 0) + 1024, &[0; 512]);
        }
        let (outcome, found) = rescue(Devices::new(image));
        let (_, sound) = rescue(Devices::new(open(name).0));
        let old = Path::new("deep").join(std::ffi::OsStr::from_bytes(below[0].name.as_bytes()));
        let new = Path::new("deep").join(below[0].inode.to_string());
        let under = |all: &BTreeMap<PathBuf, String>, top: &Path| -> Vec<(PathBuf, String)> {
            all.iter()
                .filter_map(|(path, it)| Some((path.strip_prefix(top).ok()?.into(), it.clone())))
                .collect()
        };
        assert!(
            under(&sound, &old).len() > 2 && under(&sound, &old) == under(&found, &new),
            "{name}: {outcome}"
        );
        assert_eq!(outcome.losses.len(), 1 + below.len(), "{name}: {outcome}");
    }
}

#[test]
fn a_lost_leaf_of_extents_costs_only_its_range() {
    let (mut image, volume) = open("block1k");
    let sound = volume.lookup("/fragmented").unwrap().extents(Fork::Data).unwrap();
    let is_leaf = |offset: &u64| {
        let header = image.bytes(*offset, 64);
        header.starts_with(b"BMA3\0\0")
            && header[56..] == volume.lookup("/fragmented").unwrap().number().0.to_be_bytes()
    };
    let leaf = image
        .used_pages()
        .flat_map(|page| (page..page + 4096).step_by(1024))
        .filter(is_leaf)
        .nth(1)
        .unwrap();
    image.write(leaf, &[0; 1024]);

    let damaged = Volume::open(Devices::new(image.clone())).unwrap();
    let file = damaged.lookup("/fragmented").unwrap();
    let (kept, errors): (Vec<_>, Vec<_>) = file.read_extents(Fork::Data).partition(Result::is_ok);
    let kept: Vec<_> = kept.into_iter().flatten().collect();
    let lost: Vec<_> = sound.iter().filter(|it| !kept.contains(it)).collect();
    assert!(!errors.is_empty() && !lost.is_empty() && kept.len() > lost.len());
    assert!(file.read_at(lost[0].file_block * 1024, &mut [0]).is_err());
    assert!(kept.iter().all(|it| file.read_at(it.file_block * 1024, &mut [0]).is_ok()));

    let (outcome, changed) = harm_of("block1k", image.clone());
    assert!(outcome.whole && changed.is_empty(), "the reverse maps have the extents: {outcome}");

    for ag in 0..volume.geometry().ag_count {
        image.write(volume.geometry().group_offset(Group::Ag(ag), 0) + 512, &[0; 512]);
    }
    let (outcome, changed) = harm_of("block1k", image);
    let [range] = &outcome.losses[0].ranges[..] else { panic!("{outcome}") };
    assert_eq!(changed, ["/fragmented"]);
    assert!(sound.iter().all(|it| range.contains(&(it.file_block * 1024)) == lost.contains(&it)));
}

#[test]
fn a_listing_goes_on_after_a_bad_block() {
    let (mut image, volume) = open("default");
    image.bad_sectors.push(block_offset(&volume, "/dir-node", 0) / 512);
    let damaged = Volume::open(Devices::new(image)).unwrap();
    let (entries, errors): (Vec<_>, Vec<_>) =
        damaged.lookup("/dir-node").unwrap().read_dir().partition(Result::is_ok);
    let all = volume.lookup("/dir-node").unwrap().entries().unwrap().len();
    assert!(
        errors.len() == 1 && (all / 2..all).contains(&entries.len()),
        "{} of {all}",
        entries.len()
    );
}

#[test]
fn no_name_leads_outside() {
    let outer = folder();
    std::fs::create_dir(outer.path().join("victim")).unwrap();
    // Version 4 has no checksums to mend. The root now has a symlink `dir-short`, beside the directory.
    let (mut image, volume) = open("v4");
    let link = inode_offset(&volume, "/symlink-short");
    image.write(link + 56, &9u64.to_be_bytes());
    image.write(link + 100, b"../victim");
    let root = block_offset(&volume, "/", 0);
    let renames: [(&[u8], &[u8]); 6] = [
        (b"\x0dsymlink-short", b"\x09dir-short\x07"),
        (b"\x09dir-block", b"\x09../victim"),
        (b"\x08dir-leaf", b"\x08/tmp/abc"),
        (b"\x05plain", b"\x05a\0../"),
        (b"\x04deep", b"\x02..\x02"),
        (b"\x06clone1", b"\x06clone0"),
    ];
    for (old, new) in renames {
        let at = image.bytes(root, 4096).windows(old.len()).position(|it| it == old).unwrap();
        image.write(root + at as u64, new);
    }
    let before = describe_folder(&outer.path().join("victim"));
    let outcome = Rescue::new(Devices::new(image)).into_folder(outer.path().join("in")).unwrap();
    assert_eq!(describe_folder(&outer.path().join("victim")), before);
    assert_eq!(outer.path().read_dir().unwrap().count(), 2);
    assert!(!outcome.whole && !Path::new("/tmp/abc").exists());
    let sound = rescue(Devices::new(open("v4").0)).0;
    assert_eq!((outcome.files, outcome.directories), (sound.files, sound.directories), "{outcome}");
}

#[test]
fn directories_that_hold_each_other_end() {
    let (image, volume) = open("v4");
    let deep = volume.lookup("/deep").unwrap().number();
    let child = volume.lookup("/deep").unwrap().entries().unwrap()[0].inode;
    let (outcome, found) =
        rescue(edited(image, &format!("inode {child}; write u.sfdir3.list[0].inumber.i4 {deep}")));
    assert!(
        !outcome.whole && found.len() == rescue(Devices::new(open("v4").0)).1.len(),
        "{outcome}"
    );
}

#[test]
fn nothing_in_the_folder_is_overwritten_or_followed() {
    let (folder, beside) = (folder(), folder());
    std::fs::write(folder.path().join("fragmented"), "mine").unwrap();
    std::os::unix::fs::symlink(beside.path(), folder.path().join("dir-short")).unwrap();
    std::os::unix::fs::symlink(beside.path().join("x"), folder.path().join("unwritten")).unwrap();
    let run = || Rescue::new(Devices::new(open("default").0)).into_folder(folder.path()).unwrap();
    let outcome = run();
    assert_eq!(std::fs::read(folder.path().join("fragmented")).unwrap(), b"mine");
    assert_eq!(beside.path().read_dir().unwrap().count(), 0);
    for path in ["/fragmented", "/dir-short", "/unwritten"] {
        assert!(listed(&outcome).contains(&(path.into(), HarmKind::NotWritten)), "{outcome}");
    }
    assert_eq!(listed(&run()), listed(&outcome), "what is there already, and the same, is no loss");
}

#[test]
fn a_stopped_rescue_goes_on_and_reads_no_contents_twice() {
    let (image, volume) = open("default");
    let mut flaky = Flaky::new(image);
    let sector = block_offset(&volume, "/plain", 0) / 512;
    flaky.dead = sector..sector + 1;
    let flaky = Arc::new(flaky);
    let expected = rescue(Devices::new(flaky.clone()));
    let folder = folder();
    let mut totals = Vec::new();
    let outcome = loop {
        let stop = AtomicBool::new(false);
        let total = AtomicU64::new(0);
        let watch = |progress: xfs_ondisk::rescue::Progress| {
            if progress.step == Step::Contents
                && total.swap(progress.total, Relaxed) == 0
                && totals.len() < 4
            {
                stop.store(true, Relaxed);
                std::thread::sleep(Duration::from_millis(120));
            }
        };
        let ran = Rescue::new(Devices::new(flaky.clone()))
            .progress(&watch)
            .cancel_on(&stop)
            .into_folder(folder.path());
        totals.push(total.into_inner());
        match ran {
            Err(Error::Cancelled) => {}
            ran => break ran.unwrap(),
        }
    };
    assert!(totals.len() > 2 && totals.is_sorted_by(|one, next| one > next), "{totals:?}");
    assert_eq!((outcome.losses, describe_folder(folder.path())), (expected.0.losses, expected.1));
}

#[test]
fn paths_keep_their_places_and_rdump_drops_them() {
    let folder = folder();
    let devices = Devices::new(open("default").0);
    let names =
        |top: &str| describe_folder(&folder.path().join(top)).into_keys().collect::<Vec<_>>();
    let chosen = Rescue::new(devices.clone()).path("dir-short/0001").path("/plain");
    assert!(chosen.into_folder(folder.path().join("a")).unwrap().whole);
    assert_eq!(names("a"), ["", "dir-short", "dir-short/0001", "plain"].map(PathBuf::from));
    let absent = Rescue::new(devices.clone())
        .path("/plain")
        .path("/absent")
        .into_folder(folder.path().join("b"));
    assert!(matches!(absent, Err(Error::NotFound(_))) && names("b").len() == 1);

    let mut session = Session::new(Inspector::open(devices).unwrap(), std::io::sink());
    session.run(format!("rdump /dir-short/0001 /plain {}/c", folder.path().display())).unwrap();
    session.run(format!("rdump /dir-short {}/d", folder.path().display())).unwrap();
    assert_eq!(names("c"), ["", "0001", "plain"].map(PathBuf::from));
    assert!(names("d").contains(&"0001".into()));
}

#[test]
fn a_missing_log_or_realtime_device_is_said() {
    let (outcome, _) = rescue(Devices::new(Image::named("external-log.img")));
    assert!(!outcome.whole && outcome.losses.is_empty() && outcome.doubts.len() == 1, "{outcome}");
    let (outcome, _) = rescue(Devices::new(Image::named("metadir-realtime.img")));
    assert!(
        outcome.losses.iter().any(|loss| loss.harms[0].reason.contains("realtime")),
        "{outcome}"
    );
}

#[test]
fn a_wipe_that_runs_from_metadata_into_a_file_is_said() {
    // `/plain` is moved behind the headers of an AG, before its first inode.
    let (mut sound, volume) = open("grown");
    // Or the reverse maps would tell that the file was moved.
    for ag in 0..volume.geometry().ag_count {
        let root = volume.agf(ag).unwrap().rmap_root.get();
        sound.write(
            volume.geometry().group_offset(Group::Ag(ag), root.into()) + 100,
            b"not a record",
        );
    }
    let geometry = volume.geometry();
    let ag = geometry.ag_count - 1;
    let start = geometry.group_offset(Group::Ag(ag), 0);
    let contents = geometry.group_offset(Group::Ag(ag), 13);
    let block = u64::from(ag) << volume.superblock().ag_block_log | 13;
    let wiped = |fill: u8, end: u64| {
        let mut image = sound.clone();
        image.write(contents, &[b'x'; 12288]);
        image.write(start, &vec![fill; (end - start) as usize]);
        edited(image, &format!("path /plain; write u3.bmx[0].startblock {block}"))
    };
    for fill in [0, 0x5a] {
        let all = Rescue::new(wiped(fill, contents + 512));
        let alone = Rescue::new(wiped(fill, contents + 512)).path("/plain");
        for outcome in [all, alone].map(|it| it.into_folder(folder().path()).unwrap()) {
            assert!(!outcome.whole, "{outcome}");
            assert_eq!(listed(&outcome), [("/plain".into(), HarmKind::InDoubt)]);
        }
        let (outcome, _) = rescue(wiped(fill, start + 8192));
        assert!(outcome.whole, "{outcome}");
    }
    assert!(rescue(wiped(0, contents)).0.whole, "these zeroes end before the file");
}

#[test]
fn a_wipe_that_starts_among_unused_inodes_is_said() {
    let (mut image, volume) = open("grown");
    let ag = volume.geometry().ag_count - 1;
    // That AG's only inodes take blocks 16 to 23, and the last of those are unused.
    let [unused, contents] = [23, 24].map(|it| volume.geometry().group_offset(Group::Ag(ag), it));
    let block = u64::from(ag) << volume.superblock().ag_block_log | 24;
    image.write(contents, &[b'x'; 12288]);
    image.write(unused, &[0; 8192]);
    let moved = edited(image, &format!("path /plain; write u3.bmx[0].startblock {block}"));
    let (outcome, _) = rescue(moved);
    assert!(listed(&outcome).contains(&("/plain".into(), HarmKind::InDoubt)), "{outcome}");
    assert!(listed(&outcome).iter().all(|(_, kind)| *kind == HarmKind::InDoubt), "{outcome}");
}

#[test]
fn a_path_behind_a_damaged_directory_is_not_called_absent() {
    let (mut image, volume) = open("rhel8-tight");
    let first = &volume.lookup("/dir-block").unwrap().entries().unwrap()[0];
    let path = [b"/dir-block/", first.name.as_bytes()].concat();
    image.write(block_offset(&volume, "/dir-block", 0), &[0; 4096]);
    let run = |paths: &[&[u8]]| {
        let rescue = paths.iter().fold(Rescue::new(Devices::new(image.clone())), Rescue::path);
        rescue.into_folder(folder().path())
    };
    let advises = |outcome: &Outcome| outcome.doubts.iter().any(|it| it.contains("/lost+found"));
    for path in [&path[..], b"/dir-block"] {
        let outcome = run(&[path]).unwrap();
        assert_eq!(listed(&outcome), [("/dir-block".into(), HarmKind::Entries)]);
        assert!(advises(&outcome), "{outcome}");
        let outcome = run(&[path, b"/lost+found"]).unwrap();
        assert!(!advises(&outcome) && outcome.files > 0, "{outcome}");
    }
    assert!(matches!(run(&[b"/dir-short/absent"]), Err(Error::NotFound(_))));
}

#[test]
fn a_file_whose_parent_pointer_has_become_an_attribute_is_listed() {
    let devices = edited(open("default").0, "path /plain; write a.sfattr.list[0].parent 0");
    assert_eq!(listed(&rescue(devices).0), [("/plain".into(), HarmKind::Attributes)]);
}
