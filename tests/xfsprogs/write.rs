//! What allocates, against xfs_repair and against xfs_db's own commands.

use crate::scratch::Scratch;
use std::collections::BTreeSet;
use xfs_health_dev::{Image, Workload, describe_folder, image_names};
use xfs_ondisk::{Check, Volume};

#[test]
fn random_changes_pass_xfs_repair() {
    for (seed, name) in (9..).zip(image_names().iter().filter(|name| *name != "dirty-log")) {
        let scratch = Scratch::of(name);
        let mut stage = 0;
        let (files, values) =
            if name == "block1k" || name == "v4-small" { (2500, 1500) } else { (550, 60) };
        Workload::new(name, Image::named(&format!("{name}.img")), seed).run(
            files,
            values,
            |workload| {
                stage += 1;
                workload.image().save(&scratch.data);
                let repair = || {
                    String::from_utf8_lossy(
                        &scratch
                            .tool("xfs_repair")
                            .arg("-nf")
                            .arg(&scratch.data)
                            .output()
                            .unwrap()
                            .stderr,
                    )
                    .into_owned()
                };
                assert!(
                    stage == 1 || scratch.passes_xfs_repair(),
                    "{name}, stage {stage}: {:.3000}",
                    repair()
                );
            },
        );
    }
}

/// What a user would see, but for times and inode numbers.
fn outline(scratch: &Scratch) -> BTreeSet<String> {
    let volume = Volume::open(scratch.devices()).unwrap();
    let mut found = BTreeSet::new();
    let mut waiting = vec![(String::new(), volume.root())];
    while let Some((path, inode)) = waiting.pop() {
        let file = volume.file(inode).unwrap();
        let attributes: BTreeSet<_> =
            file.attributes().unwrap().iter().map(|it| format!("{it:?}")).collect();
        found.insert(format!(
            "{path} {} {} {attributes:?}",
            file.metadata().links,
            file.metadata().permissions
        ));
        waiting.extend(
            file.entries()
                .into_iter()
                .flatten()
                .map(|it| (format!("{path}/{} {:?}", it.name, it.file_type), it.inode)),
        );
    }
    found
}

#[test]
fn commands_print_and_leave_what_those_of_xfs_db_do() {
    let scripts = [
        "path /attr-short; attr_set a; attr_set -v 3 b; attr_set -r c hello; attr_set -s -n -C d; attr_set -C a; attr_set -R q; attr_set -R -v 9 b; \
         attr_remove q; attr_remove a; attr_get b; attr_get -r c; attr_get zz; attr_list -sv",
        "path /; attr_set -Z foo bar; attr_get -Z foo; attr_list -Z; attr_get -r xfs:foo",
        "path /attr-node; attr_list -v; attr_list -r; path /attr-remote; attr_list -sv; path /plain; attr_list -pv",
        "path /plain; attr_set -v 3000 a; attr_set -v 65536 b; attr_set -v 20000 c; attr_set -v 5 b; attr_remove c; attr_remove a; attr_get b",
        "path /dir-short; link -p /plain again; link -t reg -p /attr-node more; unlink 0001; unlink absent",
        "path /dir-node; link -p /deep moved; path /; unlink deep; unlink fifo",
        "iunlink -n 3",
        "path /plain; bmapinflate -e -n 1000; bmapinflate -n 700",
    ];
    for name in ["default", "v4", "rhel8-tight", "block1k"] {
        for script in scripts.into_iter().filter(|it| name != "v4" || !it.contains("bmapinflate")) {
            let [theirs, ours] = [name; 2].map(Scratch::of);
            let printed = [theirs.xfs_db("-x", script).stdout, ours.db(true, script)]
                .map(|it| String::from_utf8_lossy(&it).into_owned());
            // Which inodes are free is the allocator's choice.
            let [expected, found] = printed.map(|it| {
                if script.starts_with("iunlink") { it.replace(char::is_numeric, "") } else { it }
            });
            assert_eq!(found, expected, "{name}: {script}");
            assert!(outline(&ours) == outline(&theirs), "{name}: {script}");
            let codes = |scratch: &Scratch| {
                let findings = Check::new(scratch.devices()).run().unwrap().findings.into_iter();
                findings.map(|it| it.code.to_string()).collect::<BTreeSet<_>>()
            };
            let mut expected = codes(&theirs);
            expected.remove("wrong-quota");
            assert!(
                codes(&ours).is_subset(&expected),
                "{name}: {script}: {:?} {expected:?}",
                codes(&ours)
            );
            assert!(
                name == "default" || ours.passes_xfs_repair() == theirs.passes_xfs_repair(),
                "{name}: {script}"
            );
        }
    }
}

#[test]
fn hashcoll_creates_names_with_one_hash() {
    let scratch = Scratch::of("default");
    let folder = scratch.beside("folder");
    let file = scratch.beside("file");
    std::fs::create_dir(&folder).and_then(|()| std::fs::write(&file, "")).unwrap();
    scratch.db(
        false,
        &format!(
            "hashcoll -n 5 -p {} abcdefghijklm; hashcoll -a -n 5 -p {} abcdefghijklm",
            folder.display(),
            file.display()
        ),
    );
    let hash = xfs_ondisk::format::hash_tree::name_hash;
    let hashes: Vec<_> = folder
        .read_dir()
        .unwrap()
        .map(|it| hash(it.unwrap().file_name().as_encoded_bytes()))
        .collect();
    assert_eq!(hashes, [hash(b"abcdefghijklm"); 6]);
    assert_eq!(
        describe_folder(file.parent().unwrap())[std::path::Path::new("file")]
            .matches("\"user.")
            .count(),
        6
    );
}

#[test]
fn the_block_map_of_a_realtime_file_is_rtdata() {
    // No realtime file of the images has so many extents, so another is marked as one.
    let scratch = Scratch::of("v4");
    scratch.db(true, "path /fragmented; write -d core.realtime 1");
    let script = "blockget -s; path /fragmented; addr u.bmbt.ptrs[1]; blockuse";
    let [theirs, ours] = [scratch.xfs_db("-r", script).stdout, scratch.db(false, script)]
        .map(|text| String::from_utf8_lossy(&text).lines().last().unwrap().to_string());
    assert!(theirs.contains("rtdata") && ours == theirs, "{ours}, not {theirs}");
}
