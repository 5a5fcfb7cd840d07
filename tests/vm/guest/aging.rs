//! What a healthy kernel leaves behind is no damage: aged file systems pass the offline check.

use crate::lab::{Disk, Fs, sh};
use crate::workload::Workload;
use xfs_health_dev::setting;
use xfs_ondisk::check::{Finding, Severity, Verdict};
use xfs_ondisk::format::{Code, Group};
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::{Check, Devices, Volume};

/// Options for mkfs and for mount. `{0}` is a realtime device.
const LAYOUTS: [(&str, &str); 6] = [
    ("-d size=300m", "uquota,gquota,pquota"),
    ("-d size=300m -b size=1024 -n size=8192", "uquota"),
    (
        "-d size=300m -m rmapbt=0,bigtime=0,inobtcount=0 -i nrext64=0,exchange=0 -n parent=0",
        "gqnoenforce",
    ),
    ("-d size=300m,rtinherit=1 -m metadir=1,uquota,pquota -r rtdev={0},rgcount=3", "rtdev={0}"),
    ("-d size=300m -r rtdev={0},zoned=1,rgsize=16m", "rtdev={0}"),
    ("-d size=300m,rtinherit=1 -m rmapbt=0,reflink=0 -r rtdev={0},extsize=12k", "rtdev={0},uquota"),
];

fn devices(data: &str, fs: &Fs) -> Devices {
    Devices::new(FileDevice::open_shared(data).unwrap())
        .with_realtime(FileDevice::open_shared(&fs.others[0].file).unwrap())
}

/// A copy of the frozen file system with a clean log, so that what was in flight stays on disk.
/// Returns whether that includes unlinked inodes, and copy-on-write staging.
fn snapshot(fs: &Fs, copy: &str) -> [bool; 2] {
    fs.sh(&format!("fsfreeze -f .; cp --sparse=always {} {copy}; fsfreeze -u .", fs.disk.file));
    let volume = Volume::open(Devices::open(copy).unwrap()).unwrap();
    let geometry = volume.geometry();
    let start = geometry.block_offset(geometry.log_start.unwrap());
    let length = geometry.log_blocks * geometry.block_size;
    sh(format!(
        "fallocate -p -o {start} -l {length} {copy}; xfs_db -x -f {copy} -c 'logformat -c 100'"
    ));
    let unlinked = |ag| volume.agi(ag).unwrap().unlinked.iter().any(|head| head.get() != u32::MAX);
    let staged =
        |ag| volume.refcounts(Group::Ag(ag)).unwrap_or_default().iter().any(|run| run.is_staging());
    [(0..geometry.ag_count).any(unlinked), (0..geometry.ag_count).any(staged)]
}

/// `tests/soak/aging` raises the two settings.
#[test]
fn aged_crashed_and_grown_file_systems_have_no_finding() {
    let steps = setting("AGING_STEPS", 700) as u32;
    let mut seen = [false; 2];
    for seed in 0..setting("AGING_SEEDS", 1) {
        for (mkfs, options) in LAYOUTS {
            let fs = Fs::on(Disk::new(500, 512), vec![Disk::new(256, 512)], mkfs, options);
            let check = |data: &str| Check::new(devices(data, &fs)).run().unwrap();
            let expect_healthy = |stage: &str| {
                let report = check(&fs.disk.file);
                assert!(
                    report.verdict == Verdict::Healthy && report.findings.is_empty(),
                    "{mkfs}, seed {seed}, {stage}:\n{report}"
                );
            };
            let age = |round: u64| {
                let mut workload = Workload::new(&fs.dir, seed * 2 + round);
                (0..steps).for_each(|_| workload.step());
                assert!(workload.done > steps / 5, "only {} steps worked", workload.done);
                workload
            };
            let open_files = age(0);
            fs.sh(&format!("xfs_growfs -d {0} >/dev/null; xfs_quota -x -c 'limit -u bsoft=4k 70001' {0} || true", fs.dir));
            let copy = format!("{}.frozen", fs.dir);
            let leftovers = snapshot(&fs, &copy);
            seen = [seen[0] | leftovers[0], seen[1] | leftovers[1]];
            // Replay would recount the free space, which a live kernel keeps less its reservations.
            let frozen = check(&copy);
            let is_stale_counter = |it: &Finding| matches!(&*it.field, "fdblocks" | "frextents");
            // Under the clean log that was forged, no mount would free the unlinked inodes.
            let is_left_unlinked = |it: &Finding| {
                leftovers[0] && (it.code, it.severity) == (Code::BadUnlinkedList, Severity::Warning)
            };
            assert!(
                frozen.not_checked.is_empty()
                    && frozen
                        .findings
                        .iter()
                        .all(|it| is_stale_counter(it) || is_left_unlinked(it)),
                "{mkfs}, seed {seed}, frozen:\n{frozen}"
            );
            std::fs::remove_file(copy).unwrap();
            drop(open_files);
            fs.unmount();
            expect_healthy("after an unmount");

            fs.attach();
            let open_files = age(1);
            fs.sh(if seed % 2 == 0 {
                "xfs_io -x -c 'shutdown -f' ."
            } else {
                "xfs_io -x -c shutdown ."
            });
            drop(open_files);
            fs.unmount();
            let crashed = check(&fs.disk.file);
            assert!(crashed.verdict == Verdict::Healthy && crashed.replay.is_some(), "{crashed}");
            fs.attach();
            fs.unmount();
            expect_healthy("after a crash and replay");
        }
    }
    assert_eq!(seen, [true; 2], "the workload must leave unlinked inodes and staged blocks");
}
