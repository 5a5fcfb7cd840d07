//! Media scans, by the kernel and by direct reads.

use crate::lab::{Disk, Fs, sh, with_failing_ioctls};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use xfs_health::media::{Certainty, Report, Step};
use xfs_health::owners::Holder;
use xfs_health::{Device, Errno, Mount, Sector, Verdict};

fn found(report: &Report) -> Vec<(Range<u64>, Certainty)> {
    report.bad.iter().map(|bad| (bad.range.start.0..bad.range.end.0, bad.certainty)).collect()
}

#[test]
fn every_device_at_both_sector_sizes() {
    for (unit, mkfs) in [(1, "-m metadir=1"), (8, "-m rmapbt=0,reflink=0")] {
        let disk = |megabytes| Disk::new(megabytes, 512 * unit as u32);
        let fs = Fs::on(
            disk(320),
            vec![disk(64), disk(64)],
            &format!("{mkfs} -l logdev={{0}} -r rtdev={{1}}"),
            "logdev={0},rtdev={1}",
        );
        fs.sh("xfs_io -Rf -c 'pwrite -q 0 64k' -c fsync realtime");
        let in_file = fs.first_sector("realtime", "") + 16;
        let cases = [
            (
                Device::Data,
                &fs.disk,
                vec![
                    200_000..200_000 + unit,
                    202_744..202_760,
                    fs.disk.sectors - unit..fs.disk.sectors,
                ],
                "free space",
            ),
            (
                Device::Log,
                &fs.others[0],
                vec![100_000..100_000 + unit, 120_000..120_016],
                "the log",
            ),
            (
                Device::Realtime,
                &fs.others[1],
                vec![in_file..in_file + unit, 90_000..90_008],
                "realtime\", bytes 8192 to",
            ),
        ];
        for (device, disk, bad, owner) in cases {
            disk.fail(bad.clone());
            for fallback in [false, true] {
                let report =
                    fs.mount().verify_media(device).force_fallback(fallback).run().unwrap();
                assert_eq!(
                    found(&report),
                    bad.iter().map(|run| (run.clone(), Certainty::Exact)).collect::<Vec<_>>()
                );
                assert_eq!(
                    report.covered.verified
                        + report.bad.iter().map(|bad| bad.range.sectors()).sum::<u64>(),
                    disk.sectors
                );
                assert!(
                    report.hurt[0].to_string().contains(owner) && report.fallback == fallback,
                    "{report}"
                );
            }
            disk.fail(None);
        }
    }
}

#[test]
fn an_internal_realtime_section() {
    let fs = Fs::on(Disk::new(600, 512), vec![], "-r zoned=1,start=320m,rgsize=16m", "defaults");
    fs.sh("xfs_io -f -c 'pwrite -q 0 64k' -c fsync file");
    let bad = fs.first_sector("file", "") + 9;
    fs.disk.fail(Some(bad..bad + 1));
    for fallback in [false, true] {
        let report = fs
            .mount()
            .verify_media(Device::Realtime)
            .force_fallback(fallback)
            .skip_free(true)
            .run()
            .unwrap();
        assert_eq!(found(&report), [(bad..bad + 1, Certainty::Exact)]);
        assert!(report.hurt[0].to_string().contains("file\", bytes 4608 to 5119"), "{report}");
        assert_eq!(
            fs.mount()
                .verify_media(Device::Data)
                .force_fallback(fallback)
                .skip_free(true)
                .run()
                .unwrap()
                .verdict,
            Verdict::Healthy
        );
    }
}

#[test]
fn a_dead_stretch_is_not_narrowed_and_not_reported() {
    let fs = Fs::on(Disk::new(1300, 512), vec![], "-d agcount=2 -l agnum=0", "defaults");
    fs.sh("xfs_io -f -c 'falloc 0 200m' -c fsync big");
    let dead = 300_001..300_001 + (1 << 21);
    let mount = fs.mount();
    let mut monitor = fs.mount().monitor().start().unwrap();
    assert_eq!(mount.scrub_all().run().unwrap().verdict, Verdict::Healthy);
    fs.disk.fail(Some(dead.clone()));
    for fallback in [false, true] {
        let report =
            mount.verify_media(Device::Data).report(true).force_fallback(fallback).run().unwrap();
        assert_eq!(
            (found(&report), report.bad[0].reported, report.hurt.len()),
            (vec![(dead.clone(), Certainty::NotNarrowed)], false, 0)
        );
        assert!(
            report.to_string().contains(&format!("possibly hurt: {:?}", fs.path("big"))),
            "{report}"
        );
    }
    assert_eq!(
        std::iter::from_fn(|| monitor.try_next().unwrap()).count(),
        1,
        "nothing after the first event"
    );
    fs.disk.fail(Some(0..fs.disk.sectors));
    for fallback in [false, true] {
        let report = mount.verify_media(Device::Data).force_fallback(fallback).run().unwrap();
        assert!(report.unreadable && report.verdict == Verdict::Damaged, "{report}");
    }
}

#[test]
fn skipping_pacing_cancelling_and_resuming() {
    let fs = Fs::new("");
    fs.disk.fail([200_000..200_001, 600_000..600_001]);
    let mount = fs.mount();
    let scan = || mount.verify_media(Device::Data);
    let skipping = scan().skip_free(true).run().unwrap();
    assert_eq!(
        (skipping.verdict, skipping.covered.verified + skipping.covered.skipped),
        (Verdict::Healthy, fs.disk.sectors)
    );

    let cancel = AtomicBool::new(false);
    let first =
        scan().cancel_on(&cancel).steps().unwrap().finish(|step| {
            cancel.store(cancel.load(Relaxed) || matches!(step, Step::Bad(_)), Relaxed)
        });
    let second = with_failing_ioctls(&[xfs_health_sys::XFS_IOC_VERIFY_MEDIA], libc::ENOTTY, || {
        scan().resume_from(first.covered.position).run().unwrap()
    });
    assert_eq!(
        (first.bad.len(), first.interruptions.len(), second.bad.len(), second.fallback),
        (1, 1, 1, true)
    );
    assert_eq!(first.covered.verified + second.covered.verified, fs.disk.sectors - 2);
    assert_eq!(scan().cancel_on(&cancel).run().unwrap().verdict, Verdict::Unknown);
    assert!(scan().cancel_on(&cancel).scan().any(|item| item.is_err()));
    assert!(scan().resume_from(Sector(1 << 40)).run().is_err());

    let eight_megabytes = || scan().range(Sector(0)..Sector(16384));
    for paced in [
        eight_megabytes().rate(8 << 20),
        eight_megabytes().io_size(1 << 19).rest(Duration::from_millis(60)),
    ] {
        let started = Instant::now();
        assert_eq!(paced.run().unwrap().covered.verified, 16384);
        assert!(started.elapsed() > Duration::from_millis(800));
    }
}

#[test]
fn a_scsi_medium_error_is_damage_and_a_lost_link_is_not() {
    let name = sh(
        "modprobe sd_mod; modprobe scsi_debug dev_size_mb=320 medium_error_start=200000 medium_error_count=3; sleep 2; ls /sys/bus/pseudo/drivers/scsi_debug/adapter0/host*/target*/*/block",
    );
    sh(format!(
        "mkfs.xfs -qK /dev/{name}; mkdir /tmp/scsi; mount -t xfs /dev/{name} /tmp/scsi; mount -t debugfs none /sys/kernel/debug"
    ));
    let mount = Mount::open("/tmp/scsi").unwrap();
    let scan = |fallback| {
        mount
            .verify_media(Device::Data)
            .range(Sector(190_000)..Sector(230_000))
            .report(true)
            .force_fallback(fallback)
            .run()
            .unwrap()
    };
    sh("echo 2 >/sys/bus/pseudo/drivers/scsi_debug/opts");
    for report in [false, true].map(scan) {
        assert_eq!(
            (found(&report), report.bad[0].error),
            (vec![(200_000..200_003, Certainty::Exact)], Errno(libc::ENODATA))
        );
        assert_eq!(report.hurt[0].holder, Holder::Free);
    }
    // Every READ(10) now fails with the host byte for a broken transport.
    sh(
        "echo 0 >/sys/bus/pseudo/drivers/scsi_debug/opts; echo '2 1 0x28 0xf 0 0 0 0 0' >$(echo /sys/kernel/debug/scsi_debug/[0-9]*/error)",
    );
    for report in [false, true].map(scan) {
        assert_eq!(
            (found(&report), report.bad[0].reported, report.verdict),
            (vec![(190_000..230_000, Certainty::CouldNotTell)], false, Verdict::Unknown),
            "{report}"
        );
    }
    sh("umount /tmp/scsi");
}
