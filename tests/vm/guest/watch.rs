//! The watcher, on the monitor and on both fallbacks.

use crate::lab::{Fs, try_sh, with_failing_ioctls};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::time::{Duration, Instant};
use xfs_health::scrub::AgCheck;
use xfs_health::watch::{Notice, Source, Watcher};
use xfs_health::{Ag, AgParts, Device, Parts, Verdict};

const SOURCES: [Source; 3] = [Source::Monitor, Source::Fanotify, Source::Polling];
const BREAK_TREE: &str = "agf 1; addr cntroot; fuzz -d recs[1].blockcount ones";
const BREAK_DIRECTORY: &str = "path /dir; dblock 0; fuzz -d bhdr.hdr.magic ones";
const TREE: Parts = Parts::Ag { group: Ag(1), parts: AgParts::FREE_SPACE_BY_SIZE };

/// Skips notices until one whose text has `wanted`.
#[track_caller]
fn expect(watcher: &mut Watcher, wanted: &str) {
    let mut skipped = Vec::new();
    let deadline = Instant::now() + Duration::from_secs(30);
    while let Some(notice) =
        watcher.next_timeout(deadline.saturating_duration_since(Instant::now())).unwrap()
    {
        if notice.to_string().contains(wanted) {
            return;
        }
        skipped.push(notice.to_string());
    }
    panic!("no notice had {wanted:?}; these came: {skipped:#?}");
}

fn start(fs: &Fs, source: Source, repair: bool) -> Watcher {
    let mut watcher = fs
        .mount()
        .watch()
        .source(source)
        .repair(repair)
        .poll_interval(Duration::from_millis(100))
        .start()
        .unwrap();
    assert!(
        matches!(watcher.try_next().unwrap(), Some(Notice::Started { source: used, .. }) if used == source)
    );
    watcher
}

fn damaged(mkfs: &str) -> Fs {
    let fs = Fs::new(mkfs);
    fs.sh("mkdir dir; cd dir; touch $(seq 100); xfs_io -f -c 'pwrite -q 0 64k' ../file");
    fs.db(&format!("{BREAK_TREE}; {BREAK_DIRECTORY}"));
    fs
}

fn find_tree(fs: &Fs) {
    fs.mount().scrub(Ag(1)).check(AgCheck::FreeSpaceBySize).run().unwrap();
}

fn find_directory(fs: &Fs) {
    assert!(std::fs::read_dir(fs.path("dir")).unwrap().any(|entry| entry.is_err()));
}

#[test]
fn earlier_and_later_damage_then_shutdown_and_unmount() {
    for (source, mkfs) in SOURCES.into_iter().zip(["-n parent=0", "", ""]) {
        let fs = damaged(mkfs);
        find_directory(&fs);
        let mut watcher = start(&fs, source, false);
        expect(
            &mut watcher,
            &format!("directory entries of {}: {:?}", fs.inode("dir"), fs.path("dir")),
        );
        // Looking for the path meets the damage again, and that must die down.
        assert!(
            std::iter::from_fn(|| watcher.next_timeout(Duration::from_millis(1500)).unwrap())
                .take(20)
                .count()
                < 20
        );
        find_tree(&fs);
        expect(&mut watcher, &TREE.to_string());
        fs.sh("xfs_io -x -c shutdown .");
        expect(&mut watcher, "shut down");
        fs.unmount();
        assert_eq!(watcher.by_ref().last().unwrap().unwrap().to_string(), "unmounted");
        assert_eq!((watcher.has_ended(), watcher.state().verdict()), (true, Verdict::Damaged));
    }
}

#[test]
fn fallbacks_are_chosen_by_themselves() {
    let fs = Fs::new("");
    fs.sh("xfs_io -f -c 'pwrite -q 0 64k' -c fsync file");
    let first_notice = |watcher: &mut Watcher| watcher.try_next().unwrap().unwrap().to_string();
    let mut old =
        with_failing_ioctls(&[xfs_health_sys::XFS_IOC_HEALTH_MONITOR], libc::ENOTTY, || {
            fs.mount().watch().start().unwrap()
        });
    assert!(
        first_notice(&mut old)
            .contains("by polling, in place of the health monitor; cannot see errors in file data")
    );
    let _healer = fs.mount().monitor().start().unwrap();
    let mut beside = fs.mount().watch().start().unwrap();
    assert!(first_notice(&mut beside).contains("polling and fanotify"));

    let bad = fs.first_sector("file", "");
    fs.disk.fail(Some(bad..bad + 1));
    assert_ne!(try_sh(format!("xfs_io -d -c 'pread 0 4k' {}/file", fs.dir)).0, 0);
    expect(&mut beside, &format!("Input/output error (os error 5): {:?}", fs.path("file")));
    fs.unmount();
    assert_eq!((old.by_ref().count(), old.state().verdict()), (1, Verdict::Healthy));
}

#[test]
fn a_flood_ends_with_the_loss_announced_and_the_right_state() {
    let fs = damaged("");
    let start_of_file = fs.first_sector("file", "");
    fs.disk.fail(Some(start_of_file..start_of_file + 128));
    let mut watcher = start(&fs, Source::Monitor, false);
    let mut beside = start(&fs, Source::Fanotify, false);
    let file = std::fs::File::options()
        .read(true)
        .custom_flags(libc::O_DIRECT)
        .open(fs.path("file"))
        .unwrap();
    let mut space = vec![0; 8192];
    let aligned = space.as_ptr().align_offset(4096);
    // Far enough apart that the kernel cannot merge them.
    (0..10_000).for_each(|turn| {
        assert!(file.read_at(&mut space[aligned..][..512], turn % 4 * 16384).is_err())
    });
    find_tree(&fs);
    find_directory(&fs);
    expect(&mut watcher, "events were lost");
    expect(&mut watcher, "file data stay unknown until the media has been verified");
    while beside.next_timeout(Duration::from_secs(1)).unwrap().is_some() {}
    for state in [watcher.state(), beside.state()] {
        assert!(
            state.sick().any(|parts| parts == TREE)
                && state.sick().any(|parts| parts.inode() == Some(fs.inode("dir"))),
            "{state:?}"
        );
    }
    assert!(watcher.state().file_data_unknown && beside.state().media_errors > 0);
    watcher.media_verified();
    assert!(!watcher.state().file_data_unknown);
}

#[test]
fn repair_mends_what_is_named() {
    for source in SOURCES {
        let fs = damaged("");
        let mut watcher = start(&fs, source, true);
        find_tree(&fs);
        expect(&mut watcher, "repaired: free-space btree by size of AG 1");
        find_directory(&fs);
        expect(&mut watcher, &format!("{:?} (a repair can discard", fs.path("dir")));
        while watcher.next_timeout(Duration::from_secs(1)).unwrap().is_some() {}
        assert_eq!(watcher.state().verdict(), Verdict::Healthy, "{:?}", watcher.state());
        assert_eq!(std::fs::read_dir(fs.path("dir")).unwrap().count(), 100);
    }
}

#[test]
fn corruption_that_was_repaired_no_longer_counts_though_it_stays_in_the_log() {
    let fs = damaged("");
    find_directory(&fs);
    assert_eq!(start(&fs, Source::Monitor, false).state().verdict(), Verdict::Damaged);
    assert_eq!(fs.mount().scrub_all().repair(true).run().unwrap().verdict, Verdict::Healthy);
    let mut watcher = start(&fs, Source::Monitor, false);
    expect(&mut watcher, "no longer failing since it was logged");
    assert_eq!(watcher.state().verdict(), Verdict::Healthy, "{:?}", watcher.state());
}

#[test]
fn repair_holds_back_where_it_could_do_harm() {
    for source in [Source::Monitor, Source::Fanotify] {
        let fs = damaged("-m rmapbt=0");
        find_directory(&fs);
        expect(&mut start(&fs, source, true), "without reverse maps");

        let fs = damaged("");
        let mut watcher = start(&fs, source, true);
        let bad = fs.first_sector("file", "");
        fs.disk.fail(Some(bad..bad + 1));
        assert_eq!(fs.mount().verify_media(Device::Data).report(true).scan().count(), 1);
        find_tree(&fs);
        expect(&mut watcher, &format!("not repaired: {TREE}: the device has had a media error"));
        assert!(fs.mount().status().unwrap().sick.contains(&TREE));
    }
}
