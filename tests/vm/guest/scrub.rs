//! Scrub of one object and of everything, vectored and one by one.

use crate::lab::{Disk, Fs, sh, with_failing_ioctls};
use crate::workload::Workload;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use xfs_health::scrub::*;
use xfs_health::{Ag, AgParts, Parts, RtGroup, Verdict};
use xfs_health_sys::*;

fn summaries(outcomes: xfs_health::Result<Vec<Outcome>>) -> Vec<Summary> {
    outcomes.unwrap().iter().map(|outcome| outcome.summary).collect()
}

#[test]
fn a_barrier_stops_and_a_repair_mends() {
    use {AgCheck::*, Summary::*};
    let fs = Fs::new("");
    fs.db("agf 1; addr cntroot; fuzz -d recs[1].blockcount ones");
    let mount = fs.mount();
    assert_eq!(
        summaries(mount.scrub(Ag(1)).check(Agi).barrier().check(FreeSpaceBySize).run()),
        [Clean, Corrupt]
    );
    // From now on the AGI is incomplete: the kernel no longer compares it with the sick tree.
    for fallback in [false, true] {
        let scrub = || mount.scrub(Ag(1)).force_fallback(fallback);
        assert_eq!(
            summaries(
                scrub()
                    .check(Agi)
                    .barrier()
                    .check(FreeSpaceBySize)
                    .check(Agi)
                    .barrier()
                    .check(Agi)
                    .run()
            ),
            [Incomplete, Corrupt, Incomplete, NotRun]
        );
        // The barrier lies in a later call than the damage, and the list goes on into a third.
        let long = summaries(
            scrub().check(FreeSpaceBySize).checks([Agi; 300]).barrier().checks([Agi; 300]).run(),
        );
        assert_eq!(long, [&[Corrupt][..], &[Incomplete; 300], &[NotRun; 300]].concat());
        assert_eq!(
            summaries(scrub().check(FreeSpaceBySize).barrier_on(Flags::WARNING).check(Agi).run()),
            [Corrupt, Incomplete]
        );
    }
    assert_eq!(
        mount.status().unwrap().sick,
        [Parts::Ag { group: Ag(1), parts: AgParts::FREE_SPACE_BY_SIZE }]
    );
    assert!(!mount.forget_sick_inodes().unwrap());
    assert_eq!(
        summaries(
            mount
                .scrub(Ag(1))
                .repair(FreeSpaceBySize)
                .barrier()
                .repair(FreeSpaceBySize)
                .rebuild(InodeBtree)
                .run()
        ),
        [Repaired, Clean, Repaired]
    );
    // After such a repair the kernel distrusts its counters until they are checked.
    mount.scrub(FileSystem).check(FsCheck::Counters).run().unwrap();
    assert_eq!(mount.status().unwrap().sick, []);
}

#[test]
fn every_check_runs_on_every_kind_of_object() {
    let fs = Fs::on(
        Disk::new(320, 512),
        vec![Disk::new(64, 512)],
        "-m metadir=1 -r rtdev={0},rgcount=2",
        "rtdev={0},uquota,gquota,pquota",
    );
    fs.sh("mkdir dir; ln -s x link; echo data >file");
    let mount = fs.mount();
    assert_eq!(mount.status().unwrap().verdict, Verdict::Unknown);
    let mut outcomes = mount.scrub(FileSystem).checks(FsCheck::ALL.iter().copied()).run().unwrap();
    outcomes.extend(
        mount
            .scrub(Ag(3))
            .checks(AgCheck::ALL.iter().copied())
            .rest(std::time::Duration::from_millis(1))
            .run()
            .unwrap(),
    );
    outcomes
        .extend(mount.scrub(RtGroup(0)).checks(RtGroupCheck::ALL.iter().copied()).run().unwrap());
    outcomes.extend(
        mount.scrub(MetadataPath::RtRefcounts(RtGroup(1))).check(PathCheck::Link).run().unwrap(),
    );
    outcomes.extend(mount.scrub(fs.inode("link")).check(InodeCheck::Symlink).run().unwrap());
    outcomes.extend(
        mount
            .scrub(fs.inode("dir"))
            .checks(
                InodeCheck::ALL
                    .iter()
                    .copied()
                    .filter(|check| !matches!(check, InodeCheck::Symlink | InodeCheck::CowMap)),
            )
            .run()
            .unwrap(),
    );
    assert!(
        outcomes.iter().all(|outcome| outcome.summary <= Summary::CouldBeOptimised),
        "{outcomes:#?}"
    );
    assert_eq!(
        summaries(
            mount
                .scrub(fs.inode("file"))
                .check(InodeCheck::Directory)
                .barrier()
                .check(InodeCheck::Core)
                .run()
        ),
        [Summary::Absent, Summary::Clean]
    );

    let last = AtomicU64::new(0);
    let report = mount
        .scrub_all()
        .progress(&|progress| _ = last.fetch_max(progress.done, Relaxed))
        .run()
        .unwrap();
    // The root and three files; three directories, three quota files and eight realtime files.
    assert_eq!(
        (report.verdict, report.covered.inodes, last.into_inner(), report.covered.realtime_groups),
        (Verdict::Healthy, 18, 18, 2),
        "{report}"
    );
    assert_eq!(mount.status().unwrap().verdict, Verdict::Healthy);
    assert_eq!(
        mount.scrub_all().cancel_on(&AtomicBool::new(true)).run().unwrap().verdict,
        Verdict::Unknown
    );
}

#[test]
fn other_layouts_scrub_as_healthy() {
    let classic = Fs::on(
        Disk::new(320, 512),
        vec![Disk::new(64, 512)],
        "-m rmapbt=0,reflink=0,finobt=0,inobtcount=0 -n parent=0 -r rtdev={0}",
        "rtdev={0}",
    );
    for fs in [
        classic,
        Fs::on(Disk::new(600, 512), vec![], "-r zoned=1,start=320m,rgsize=16m", "defaults"),
    ] {
        fs.sh("echo data >file");
        let report = fs.mount().scrub_all().gentle().run().unwrap();
        assert_eq!(
            (report.verdict, fs.mount().status().unwrap().verdict),
            (Verdict::Healthy, Verdict::Healthy),
            "{report}"
        );
    }
}

#[test]
fn an_inode_that_cannot_be_loaded_is_found_named_and_left_for_xfs_repair() {
    let fs = Fs::new("");
    fs.sh("mkdir dir; cd dir; touch $(seq 200)");
    let number = fs.inode("dir/70").number;
    fs.db("path /dir/70; fuzz -c v3.crc ones");
    let mount = fs.mount();
    let old_kernel =
        [XFS_IOC_SCRUBV_METADATA, XFS_IOC_BULKSTAT, XFS_IOC_INUMBERS, XFS_IOC_GETPARENTS_BY_HANDLE];
    for (report, fallback) in [
        (mount.scrub_all().run(), false),
        (with_failing_ioctls(&old_kernel, libc::ENOTTY, || mount.scrub_all().run()), true),
    ] {
        let report = report.unwrap();
        let own = report.damaged.iter().find(|finding| {
            finding.outcome.object.inode().is_some_and(|inode| inode.number == number)
        });
        assert_eq!(
            own.unwrap().location.as_ref().unwrap().paths(),
            [fs.path("dir/70")],
            "{report}"
        );
        assert_eq!(
            (report.verdict, report.covered.inodes, report.covered.fallback),
            (Verdict::Damaged, 202, fallback),
            "{report}"
        );
    }

    let report = mount.scrub_all().repair(true).run().unwrap();
    assert_eq!((report.verdict, report.repaired.len()), (Verdict::Damaged, 0), "{report}");
}

#[test]
fn a_repaired_file_is_listed_for_comparing() {
    let fs = Fs::new("");
    fs.sh("mkdir dir; cd dir; touch $(seq 100)");
    fs.db("path /dir; dblock 0; fuzz -d bhdr.hdr.magic ones");
    let report = fs.mount().scrub_all().repair(true).run().unwrap();
    assert_eq!(
        (report.verdict, fs.mount().status().unwrap().verdict),
        (Verdict::Healthy, Verdict::Healthy),
        "{report}"
    );
    assert!(
        report.to_string().contains(&format!("{:?} (a repair can discard", fs.path("dir"))),
        "{report}"
    );
}

#[test]
fn the_memory_of_sick_inodes_outlasts_all_but_a_clean_scrub() {
    let fs = Fs::new("");
    fs.sh("mkdir dir; cd dir; touch $(seq 200)");
    let sector: u64 = fs.db("path /dir/150; daddr").rsplit(' ').next().unwrap().parse().unwrap();
    let set_magic = |magic: &str| {
        sh(format!("printf {magic} | dd of={} bs=512 seek={sector} conv=notrunc", fs.disk.file))
    };
    let mount = fs.mount();
    let remembers =
        || mount.status().unwrap().ags.iter().any(|ag| ag.sick.contains(AgParts::INODES));
    set_magic("XX");
    assert_eq!((mount.scrub_all().run().unwrap().verdict, remembers()), (Verdict::Damaged, true));
    set_magic("IN");
    assert_eq!(
        (mount.scrub_all().cancel_on(&AtomicBool::new(true)).run().unwrap().verdict, remembers()),
        (Verdict::Unknown, true)
    );
    assert_eq!((mount.scrub_all().run().unwrap().verdict, remembers()), (Verdict::Healthy, false));
}

#[test]
fn a_lone_soft_limit_comes_with_a_hint() {
    let fs = Fs::on(Disk::new(320, 512), vec![], "", "uquota");
    fs.sh(&format!("xfs_quota -x -c 'limit -u bsoft=1m 1000' {}", fs.dir));
    let report = fs.mount().scrub_all().run().unwrap();
    assert!(report.damaged[0].hint.unwrap().contains("soft quota limit"), "{report}");
}

#[test]
fn a_file_system_in_use_scrubs_clean() {
    let fs = Fs::on(Disk::new(320, 512), vec![], "", "uquota");
    let done = AtomicBool::new(false);
    let mut workload = Workload::new(&fs.dir, 1);
    (0..500).for_each(|_| workload.step());
    let reports = std::thread::scope(|scope| {
        scope.spawn(|| {
            std::iter::repeat_with(|| workload.step()).take_while(|()| !done.load(Relaxed)).count()
        });
        let reports =
            [false, true].map(|fallback| fs.mount().scrub_all().force_fallback(fallback).run());
        done.store(true, Relaxed);
        reports
    });
    for report in reports.map(Result::unwrap) {
        assert_eq!(report.verdict, Verdict::Healthy, "{report}");
    }
}
