//! Dumps, both ways between us and xfsprogs.

use crate::scratch::Scratch;
use std::path::Path;
use xfs_health_dev::{Case, Image, Label, cases, devices, image_names, setting};
use xfs_ondisk::check::Verdict;
use xfs_ondisk::db::Inspector;
use xfs_ondisk::metadump::Dump;
use xfs_ondisk::{Check, Devices, Volume};

/// `None` if xfs_mdrestore refuses it.
fn restore(name: &str, dump: &Path) -> Option<Scratch> {
    let mut restored = Scratch::empty(name);
    let realtime = restored.realtime.clone();
    let holds_others =
        Devices::open(dump).is_ok() && std::fs::read(dump).unwrap().starts_with(b"XMD2");
    let others = (restored.log.take(), restored.realtime.take());
    if holds_others {
        (restored.log, restored.realtime) = (others.0.clone(), others.1.clone());
    }
    let restores = restored
        .tool("xfs_mdrestore")
        .arg(dump)
        .arg(&restored.data)
        .output()
        .unwrap()
        .status
        .success();
    (restored.log, restored.realtime) = others;
    // What the dump does not hold comes from the source.
    for path in restored
        .log
        .iter()
        .chain(&realtime)
        .filter(|path| !path.metadata().is_ok_and(|file| file.len() > 0))
    {
        Image::named(&format!("{name}.{}", path.file_name().unwrap().display())).save(path);
    }
    restores.then_some(restored)
}

#[test]
fn dumps_go_both_ways_in_each_format() {
    for name in image_names().iter().filter(|name| *name != "dirty-log") {
        let source = Scratch::of(name);
        let expected = Check::new(source.devices()).run().unwrap().covered;
        let needs_format_2 = source.log.is_some() || name == "metadir-realtime";
        for options in ["-v 2", "-v 1", "-o -a"]
            .into_iter()
            .filter(|options| !(needs_format_2 && *options == "-v 1"))
        {
            let ours = source.beside("ours.md");
            let theirs = source.beside("theirs.md");
            assert_eq!(
                String::from_utf8(
                    source.db(false, &format!("metadump {options} {}", ours.display()))
                )
                .unwrap(),
                ""
            );
            let restored =
                restore(name, &ours).unwrap_or_else(|| panic!("{name} {options}: not restored"));
            assert!(restored.passes_xfs_repair(), "{name} {options}");
            assert!(
                source
                    .xfs_db("-r", &format!("metadump {options} {}", theirs.display()))
                    .status
                    .success()
            );
            for dump in [ours, theirs] {
                let report = Check::new(Devices::open(&dump).unwrap()).run().unwrap();
                assert!(
                    report.verdict == Verdict::Healthy && report.covered == expected,
                    "{name} {options} {dump:?}:\n{report}"
                );
            }
        }
    }
}

/// `DUMP_CASES` raises the sample.
#[test]
fn xfs_repair_judges_a_restored_dump_as_it_does_its_damaged_source() {
    let mut differences = Vec::new();
    for name in ["default", "v4", "metadir-realtime"] {
        let mut all = cases(name);
        fastrand::Rng::with_seed(7).shuffle(&mut all);
        // xfs_mdrestore goes by the primary superblock, and rewrites it.
        // And an extent that starts far past the end escapes xfs_repair only while its number overflows.
        let applies = |case: &&Case| {
            case.patch.iter().all(|(offset, _)| *offset >= 512)
                && !(case.label == Label::Free && case.change.contains("startblock"))
        };
        let sample = all.iter().filter(applies).take(setting("DUMP_CASES", 25) as usize);
        for case in sample {
            let inspector =
                Inspector::open(devices(name, case.apply(Image::named(&format!("{name}.img")))))
                    .unwrap();
            let (volume, folder): (&Volume, _) = (inspector.volume(), Scratch::empty(name));
            Dump::new(volume)
                .write_to(std::fs::File::create(folder.beside("dump")).unwrap())
                .unwrap();
            let passes = restore(name, &folder.beside("dump")).unwrap().passes_xfs_repair();
            differences.extend(
                (passes == (case.label == Label::Repair))
                    .then(|| format!("{name}: {}: {}: {:?}", case.place, case.change, case.label)),
            );
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}
