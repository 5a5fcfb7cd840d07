//! From a bad sector to its owners and their paths, with and without the features that help.

use crate::lab::Fs;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use xfs_health::{Device, Location};

fn single_sectors(reverse_maps: bool, parents: bool) {
    let fs =
        Fs::new(&format!("-m rmapbt={} -n parent={}", u8::from(reverse_maps), u8::from(parents)));
    fs.sh("mkdir -p a/b dir; for name in a/b/plain original linked odd; do xfs_io -f -c 'pwrite -q 0 64k' -c fsync $name; done
        cp --reflink=always original a/clone; ln linked a/link; cd dir; touch $(seq 100); cd ..
        touch attrs; setfattr -n user.big -v $(printf %02000d 1) attrs; sync");
    let odd = fs.first_sector("odd", "");
    std::fs::rename(fs.path("odd"), fs.path(OsStr::from_bytes(b"two\nlines-\xe9"))).unwrap();
    let btree: u64 = fs.db("agi 3; addr root; daddr").rsplit(' ').next().unwrap().parse().unwrap();
    let root = &fs.dir;
    let tree = if reverse_maps {
        "an inode btree in AG 3"
    } else {
        "a btree or other metadata, which only reverse maps could name, in AG 3"
    };
    let mut expected = vec![
        (
            fs.first_sector("a/b/plain", "") + 9,
            vec![format!("\"{root}/a/b/plain\", bytes 4608 to 5119")],
        ),
        (
            fs.first_sector("original", "") + 16,
            vec![
                format!("\"{root}/a/clone\", bytes 8192 to 8703"),
                format!("\"{root}/original\", bytes 8192 to 8703"),
            ],
        ),
        (
            fs.first_sector("linked", "") + 1,
            vec![format!("\"{root}/a/link\" and \"{root}/linked\", bytes 512 to 1023")],
        ),
        (odd + 127, vec![format!("\"{root}/two\\nlines-\\xE9\", bytes 65024 to 65535")]),
        (
            fs.first_sector("dir", "") + 2,
            vec![format!("\"{root}/dir\", directory block, bytes 1024 to 1535")],
        ),
        (
            fs.first_sector("attrs", "-a") + 3,
            vec![format!("\"{root}/attrs\", attribute block, bytes 1536 to 2047")],
        ),
        (btree + 5, vec![tree.into()]),
        (btree - 24 + 7, vec!["the headers in AG 3".into()]),
        (450_000, vec!["the log".into()]),
        (150_001, vec!["free space".into()]),
    ];
    expected.sort();
    fs.sh("sync; echo 3 >/proc/sys/vm/drop_caches");
    fs.disk.fail(expected.iter().map(|(sector, _)| *sector..sector + 1));
    for fallback in [false, true] {
        let report = fs.mount().verify_media(Device::Data).force_fallback(fallback).run().unwrap();
        let owners_at = |sector| {
            let mut owners: Vec<String> = report
                .hurt
                .iter()
                .filter(|owner| owner.range.start.0 == sector)
                .map(|owner| owner.holder.to_string())
                .collect();
            owners.sort();
            owners
        };
        assert!(report.bad.iter().all(|bad| bad.range.sectors() == 1), "{report}");
        assert_eq!(
            report
                .bad
                .iter()
                .map(|bad| (bad.range.start.0, owners_at(bad.range.start.0)))
                .collect::<Vec<_>>(),
            expected
        );
    }
    fs.disk.fail(None);
}

#[test]
fn with_reverse_maps() {
    for parents in [true, false] {
        single_sectors(true, parents);
    }
}

#[test]
fn without_reverse_maps() {
    for parents in [true, false] {
        single_sectors(false, parents);
    }
}

#[test]
fn a_reused_number_is_never_named_and_no_mount_is_crossed() {
    for parents in ["-n parent=1", "-n parent=0"] {
        let fs = Fs::new(parents);
        let inner = Fs::new("");
        fs.sh("mkdir inner; touch old; touch -a -d 2001-01-01 .");
        inner.sh("touch a b c d");
        let old = fs.inode("old");
        let root = fs.inode(".");
        fs.sh(&format!(
            "rm old; mount --bind {} inner; xfs_spaceman -c 'prealloc -s' .; touch new",
            inner.dir
        ));
        let new = fs.inode("new");
        assert_eq!(new.number, old.number);
        let located = fs.mount().locate([old, new, root]).unwrap();
        fs.sh("umount inner");
        assert_eq!(
            [&located[&old], &located[&new], &located[&root]],
            [
                &Location::Gone,
                &Location::Found(vec![fs.path("new")]),
                &Location::Found(vec![fs.dir.clone().into()])
            ]
        );
        assert!(
            fs.sh("stat -c %x .").starts_with("2001"),
            "reading must not change the access time"
        );
    }
}
