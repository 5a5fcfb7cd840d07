//! What a dump hides, what it refuses, and how it fails.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use xfs_health_dev::{Case, Image, cases, devices, setting};
use xfs_ondisk::check::{Gap, Verdict};
use xfs_ondisk::db::Inspector;
use xfs_ondisk::format::inode::{FileType, Fork};
use xfs_ondisk::metadump::{DirtyLog, Dump, Version};
use xfs_ondisk::{Check, Devices, Error, Volume};

fn volume(name: &str) -> Volume {
    Volume::open(devices(name, Image::named(&format!("{name}.img")))).unwrap()
}

fn bytes(dump: Dump<'_>) -> Vec<u8> {
    let mut bytes = Vec::new();
    dump.write_to(&mut bytes).unwrap();
    bytes
}

/// Shorter names can lack another spelling, or turn up by chance.
const WINDOW: usize = 7;

/// Each run of `WINDOW` bytes in a name, a symlink's target or an attribute's value.
fn secrets(volume: &Volume) -> BTreeSet<[u8; WINDOW]> {
    let mut texts = Vec::new();
    let mut waiting = vec![volume.root()];
    let mut seen = BTreeSet::new();
    while let Some(inode) = waiting.pop() {
        if !seen.insert(inode) {
            continue;
        }
        let file = volume.file(inode).unwrap();
        for attribute in file.attributes().unwrap() {
            // An ACL is metadata that xfs_repair judges, under a name that all file systems share.
            if !attribute.name.as_bytes().starts_with(b"SGI_ACL_") {
                texts.extend([attribute.name.as_bytes().to_vec(), attribute.value]);
            }
        }
        match file.file_type() {
            FileType::Symlink => texts.push(file.link_target().unwrap().as_bytes().into()),
            FileType::Directory => file.entries().unwrap().into_iter().for_each(|entry| {
                texts.push(entry.name.as_bytes().into());
                waiting.push(entry.inode);
            }),
            _ => {}
        }
    }
    let windows = texts.iter().flat_map(|text| text.windows(WINDOW));
    // The images' values are filled with the letter that a dump hides them behind: the next test has others.
    windows
        .filter(|window| window.iter().all(u8::is_ascii_graphic) && *window != [b'v'; WINDOW])
        .flat_map(TryInto::try_into)
        .collect()
}

fn survivors(dump: &[u8], secrets: &BTreeSet<[u8; WINDOW]>) -> BTreeSet<String> {
    let sectors = dump
        .chunks(512)
        .enumerate()
        .filter(|(_, sector)| sector[4..] != [0; 508][..sector.len() - 4]);
    let texts = sectors.flat_map(|(at, _)| {
        dump[at * 512..dump.len().min(at * 512 + 511 + WINDOW)].split(|&byte| byte == 0)
    });
    let found =
        texts.flat_map(|text| text.windows(WINDOW)).filter(|window| secrets.contains(*window));
    found.map(|window| window.escape_ascii().to_string()).collect()
}

#[test]
fn no_name_target_or_value_survives() {
    for name in ["default", "v4", "metadir-realtime", "external-log", "block1k"] {
        let volume = volume(name);
        let secrets = secrets(&volume);
        let open = bytes(Dump::new(&volume).obfuscate(false));
        assert_eq!(survivors(&open, &secrets).len(), secrets.len(), "the search is blind");
        assert_eq!(survivors(&bytes(Dump::new(&volume)), &secrets), BTreeSet::new(), "{name}");
    }
}

/// `PRIVACY_CASES` raises the sample, and then takes in every kind of damage.
#[test]
fn damage_exposes_no_name() {
    let most = setting("PRIVACY_CASES", 0) as usize;
    let mut leaks = Vec::new();
    for name in ["default", "metadir-realtime"].iter().chain((most > 0).then_some(&"v4")) {
        let secrets = secrets(&volume(name));
        let mut all = cases(name);
        fastrand::Rng::with_seed(8).shuffle(&mut all);
        // A node that was a leaf still has its old names; a name that is cut short runs into its value;
        // an extent of a metadata file that is too long reaches its neighbours.
        let is_known = |case: &Case| {
            case.place.ends_with("attr-node; ablock 0") && case.change.starts_with("hdr.count")
                || case.place == "path /symlink-short" && case.change.contains("namelen")
                || case.place.starts_with("path -m") && case.change.ends_with("blockcount add")
        };
        assert!(*name == "v4" || all.iter().any(is_known));
        for (_, case) in
            all.iter().enumerate().filter(|(index, case)| *index < most || is_known(case))
        {
            let image = case.apply(Image::named(&format!("{name}.img")));
            let Ok(volume) = Volume::open(devices(name, image)) else { continue };
            let mut dump = Vec::new();
            _ = Dump::new(&volume).dirty_log(DirtyLog::Drop).write_to(&mut dump);
            let found = survivors(&dump, &secrets);
            leaks.extend(
                found
                    .first()
                    .map(|text| format!("{name}: {}: {}: {text}", case.place, case.change)),
            );
        }
    }
    assert!(leaks.is_empty(), "{leaks:#?}");
}

#[test]
fn values_and_old_names_in_the_log_and_in_unused_bytes_are_dropped() {
    const OLD: &[u8; WINDOW] = b"bygones";
    let inspector = Inspector::open(Devices::new(Image::named("default.img"))).unwrap();
    let geometry = *inspector.volume().geometry();
    let log = geometry.block_offset(geometry.log_start.unwrap());
    let head = u64::from(inspector.volume().log_state().unwrap().head.sector());
    let mut image = Image::named("default.img");
    // An old record, and the padding of the last one.
    for at in [log + 5 * 512 + 100, log + (head - 1) * 512 + 200] {
        image.write(at, OLD);
    }
    let editor = xfs_health_dev::editor(image);
    let file = inspector.path("/dir-block").unwrap().inode().unwrap();
    let directory = inspector.file_block(file, Fork::Data, 0).unwrap();
    let gap = directory.fields("bhdr.bestfree[0].offset").unwrap().remove(0).text;
    let gap = usize::from_str_radix(gap.trim_start_matches("0x"), 16).unwrap();
    let inodes = ["/dir-short", "/symlink-short"].map(|path| (inspector.path(path).unwrap(), 300));
    let attribute_block = |path, block| {
        let file = inspector.path(path).unwrap().inode().unwrap();
        inspector.file_block(file, Fork::Attributes, block).unwrap()
    };
    let values = [
        inspector.path("/attr-short").unwrap(),
        attribute_block("/attr-leaf", 0),
        attribute_block("/attr-remote", 1),
    ];
    let values = values.map(|object| {
        let at = object.bytes().windows(WINDOW).position(|window| window == [b'v'; WINDOW]);
        (object, at.unwrap())
    });
    for (mut object, at) in inodes.into_iter().chain([(directory, gap + 8)]).chain(values) {
        let mut changed = object.bytes().to_vec();
        changed[at..][..WINDOW].copy_from_slice(OLD);
        editor.replace(&mut object, &changed, xfs_ondisk::db::edit::Care::Verify).unwrap();
    }
    let volume = Volume::open(editor.devices()).unwrap();
    let count = |dump| bytes(dump).windows(WINDOW).filter(|window| window == OLD).count();
    assert_eq!(count(Dump::new(&volume).keep_stale_bytes(true).obfuscate(false)), 8);
    assert_eq!(count(Dump::new(&volume).keep_stale_bytes(true)), 5);
    assert_eq!(count(Dump::new(&volume).obfuscate(false)), 3);
    assert_eq!(count(Dump::new(&volume)), 0);
}

#[test]
fn a_dirty_log_needs_a_choice() {
    let volume = volume("dirty-log");
    assert!(matches!(Dump::new(&volume).write_to(Vec::new()), Err(Error::DirtyLog(_))));
    let is_clean = |dump| {
        Volume::open(Devices::detect(bytes(dump)).unwrap()).unwrap().log_state().unwrap().clean
    };
    assert!(!is_clean(Dump::new(&volume).obfuscate(false)));
    assert!(!is_clean(Dump::new(&volume).dirty_log(DirtyLog::Keep)));
    assert!(is_clean(Dump::new(&volume).dirty_log(DirtyLog::Drop)));
}

#[test]
fn what_a_dump_lacks_is_neither_zeroes_nor_damage() {
    let mut image = Image::named("default.img");
    image.bad_sectors.push(96);
    let dump = bytes(Dump::new(&Volume::open(Devices::new(image)).unwrap()).obfuscate(false));
    let devices = Devices::detect(dump).unwrap();
    let report = Check::new(devices.clone()).run().unwrap();
    assert!(report.verdict == Verdict::Unknown && report.findings.is_empty(), "{report}");
    assert!(report.not_checked.iter().any(|gap| gap.reason == Gap::NotCaptured), "{report}");
    let data = Volume::open(devices).unwrap().lookup("/plain").unwrap().read_at(0, &mut [0; 512]);
    assert!(matches!(data, Err(Error::NotCaptured(_))), "{data:?}");
}

#[test]
fn a_truncated_dump_is_an_error() {
    let volume = volume("default");
    for version in [Version::V1, Version::V2] {
        let whole = bytes(Dump::new(&volume).version(version));
        for length in [20, 600, 40_001, whole.len() / 2 + 1, whole.len() - 512, whole.len() - 1] {
            let error = Devices::detect(whole[..length].to_vec()).unwrap_err();
            assert!(error.to_string().contains("truncated"), "{version:?}, {length}: {error}");
        }
    }
}

#[test]
fn a_failed_save_leaves_the_old_file_and_the_source_is_never_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let [source, link, dump] = ["source", "link", "dump"].map(|name| folder.path().join(name));
    Image::named("default.img").save(&source);
    std::fs::hard_link(&source, &link).unwrap();
    std::fs::write(&dump, "older").unwrap();
    let volume = Volume::open(Devices::open(&source).unwrap()).unwrap();
    assert!(matches!(Dump::new(&volume).save(&link), Err(Error::InvalidRequest(_))));
    let cancelled = AtomicBool::new(true);
    assert!(matches!(Dump::new(&volume).cancel_on(&cancelled).save(&dump), Err(Error::Cancelled)));
    assert!(matches!(Dump::new(&volume).save("/dev/full"), Err(Error::Write(_))));
    assert_eq!(std::fs::read(&dump).unwrap(), b"older");
    assert_eq!(folder.path().read_dir().unwrap().count(), 3);
    assert_eq!(Check::new(Devices::open(&link).unwrap()).run().unwrap().verdict, Verdict::Healthy);
}
