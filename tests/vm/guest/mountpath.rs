//! The mountpath checker against real faults, on XFS and ext4.

use crate::lab::{Disk, Fs, sh, try_sh, with_failing_ioctls};
use fshc_core::{Config, Fshc, State, Verdict};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use xfs_health::fshc::XfsChecker;
use xfs_health::scrub::{AgCheck, FileSystem, FsCheck};
use xfs_health::{Ag, Device, Sector};

struct Server {
    fshc: Fshc,
    alerts: mpsc::Receiver<String>,
}

impl Server {
    fn new(fs: &Fs, settings: &str, checker: Option<XfsChecker>) -> Self {
        let config =
            Config::from_json(format!(r#"{{"retry_delay": "50ms" {settings}}}"#).as_bytes())
                .unwrap();
        let (sender, alerts) = mpsc::channel();
        let builder = checker
            .into_iter()
            .fold(Fshc::builder(config), |builder, checker| builder.checker(checker));
        let fshc =
            builder.on_change(move |alert| _ = sender.send(alert.to_string())).build().unwrap();
        fshc.attach(&fs.dir).unwrap();
        Self { fshc, alerts }
    }

    #[track_caller]
    fn expect(&self, wanted: &str) {
        let mut skipped = Vec::new();
        let found = std::iter::from_fn(|| self.alerts.recv_timeout(Duration::from_secs(30)).ok())
            .any(|alert| (alert.contains(wanted), skipped.push(alert)).0);
        assert!(found, "no alert had {wanted:?}; these came: {skipped:#?}");
    }

    #[track_caller]
    fn check(&self, fs: &Fs, wanted: &str) {
        let verdict = self.fshc.check_now(&fs.dir).unwrap().to_string();
        assert!(verdict.contains(wanted), "{verdict}");
    }
}

/// Runs `test` on each kind of file system, which holds the files `a` and `b`.
fn on_both(settings: &str, test: impl Fn(&Fs, &Server)) {
    for fs in [Fs::new(""), Fs::ext4()] {
        fs.sh("for name in a b; do xfs_io -f -c 'pwrite -q 0 64k' -c fsync $name; done");
        test(&fs, &Server::new(&fs, settings, None));
    }
}

fn start_of(fs: &Fs, name: &str) -> std::ops::Range<u64> {
    let sector = fs.first_sector(name, "");
    sector..sector + 1
}

#[test]
fn bad_sectors_then_a_flaky_disk() {
    on_both(r#", "min_interval": "0s""#, |fs, server| {
        server.check(fs, "healthy");
        assert_eq!(
            server.fshc.show()[0].mountpath.disks,
            [fs.disk.loop_device.trim_start_matches("/dev/")]
        );
        let bad = ["a", "b"].map(|name| start_of(fs, name));
        fs.disk.fail(bad[..1].to_vec());
        server.fshc.report(fs.path("a"), &std::io::Error::from_raw_os_error(libc::EIO));
        server.expect(&format!("checked: warning: cannot read {:?}", fs.path("a")));
        fs.disk.fail(bad);
        server.check(fs, "DEGRADED");
        assert!(server.fshc.available().is_empty());

        fs.disk.fail(None);
        server.fshc.enable(&fs.dir).unwrap();
        sh("modprobe dm-flakey");
        fs.disk.load(&format!(
            "0 {} flakey {} 0 1 1 1 error_reads",
            fs.disk.sectors, fs.disk.loop_device
        ));
        assert!((0..500).any(|_| server.fshc.check_now(&fs.dir).unwrap().disables()));
        fs.disk.fail(None);
    });
}

#[test]
fn reported_files_add_up_over_checks_among_many_good_ones() {
    let fs = Fs::new("");
    fs.sh("mkdir -p good/a deep/b; cd deep/b; for name in x y; do xfs_io -f -c 'pwrite -q 0 8k' -c fsync $name; done");
    // Only the first entries of a folder are sampled, so only a report leads to the bad files.
    fs.sh("cd good; mkdir $(seq 600); mv ../deep last; sync");
    let bad = ["good/last/b/x", "good/last/b/y"];
    let server = Server::new(&fs, r#", "min_interval": "0s""#, None);
    fs.disk.fail(bad.map(|name| start_of(&fs, name)));
    server.check(&fs, "healthy");
    for (name, verdict) in bad.into_iter().zip(["checked: warning", "checked: DEGRADED"]) {
        server.fshc.report(fs.path(name), &std::io::Error::from_raw_os_error(libc::EIO));
        server.expect(verdict);
    }
}

#[test]
fn a_hung_disk() {
    on_both(r#", "slow_after": "2s", "suspect_after": "3s""#, |fs, server| {
        let mountpath =
            format!("xfs-health mountpath --state {0}.state --config {0}.config", fs.dir);
        sh(format!(
            r#"echo '{{"slow_after": "1s", "suspect_after": "2s", "fault_after": "3s"}}' >{0}.config; {mountpath} attach {0}"#,
            fs.dir
        ));
        sh(format!("dmsetup suspend --nolockfs {}", fs.disk.path));
        server.fshc.request_check(&fs.dir);
        // It exits and lets go of its pipes, though its probe is stuck.
        let (status, output) = try_sh(format!("{mountpath} fshc {}", fs.dir));
        server.expect("suspect");
        sh(format!("dmsetup resume {}", fs.disk.path));
        assert!(status == 1 && output.contains("FAULTED: a probe has not returned"), "{output}");
        assert!(sh(format!("{mountpath} show")).contains("disabled by the checker"));
        server.expect("available");
        server.check(fs, "");
    });
}

#[test]
fn full_read_only_unmounted_replaced_and_shut_down() {
    on_both("", |fs, server| {
        fs.sh("for size in 16m 1m 64k 4k; do while xfs_io -f -c \"falloc $(stat -c %s a) $size\" a 2>/dev/null; do :; done; done");
        server.check(fs, "warning: cannot write a probe file: No space");
        fs.sh("rm a; sync");
        sh(format!("mount -o remount,ro {}", fs.dir));
        server.check(fs, "DEGRADED: cannot write a probe file: Read-only");
        Server::new(fs, "", None).check(fs, "healthy");
        sh(format!("mount -o remount,rw {}", fs.dir));
        server.check(fs, "healthy");
        server.fshc.enable(&fs.dir).unwrap();

        // It comes back under another device number, as after a reboot.
        fs.unmount();
        server.expect("absent");
        sh(format!(
            "loop=$(losetup --show -f {}); mount $loop {}; losetup -d $loop",
            fs.disk.file, fs.dir
        ));
        server.expect("available");
        server.check(fs, "healthy");
        fs.unmount();
        server.check(fs, "FAULTED: its file system is unmounted");
        assert_eq!(std::fs::read_dir(&fs.dir).unwrap().count(), 0);
        sh(format!("mount -t tmpfs none {}", fs.dir));
        assert!(matches!(server.fshc.enable(&fs.dir), Err(fshc_core::Error::Replaced(_))));
        server.check(fs, "FAULTED");
        fs.unmount();

        fs.attach();
        server.fshc.enable(&fs.dir).unwrap();
        fs.sh("xfs_io -x -c shutdown .");
        assert!(server.fshc.check_now(&fs.dir).unwrap().disables());
    });
}

#[test]
fn what_is_not_the_disks_fault_never_disables() {
    let fs = Fs::on(Disk::new(320, 512), vec![], "", "pquota");
    let mountpath = |path: &str| {
        format!("xfs-health mountpath --state /tmp/{}/state {path}", std::process::id())
    };
    let expect = |script: String, status, text: &str| {
        assert!(
            matches!(try_sh(&script), (found, output) if found == status && output.contains(text)),
            "{:?}",
            try_sh(&script)
        )
    };
    sh(format!(
        "mkdir /tmp/ram; mount -t ramfs none /tmp/ram; {}; {}",
        mountpath("attach /tmp/ram"),
        mountpath(&format!("attach {}", fs.dir))
    ));
    expect(mountpath("fshc /tmp/ram"), 0, "O_DIRECT does not work here");
    let check = mountpath(&format!("fshc {}", fs.dir));
    expect(format!("setpriv --reuid 1000 {check}"), 2, "Permission denied");
    sh(format!("xfs_quota -x -c 'project -s -p {0} 7' -c 'limit -p bhard=16k 7' {0}", fs.dir));
    expect(check, 0, "No space");

    let server = Server::new(&fs, "", Some(XfsChecker::new()));
    let hoard: Vec<_> = std::iter::from_fn(|| std::fs::File::open("/dev/null").ok()).collect();
    let verdict = server.fshc.check_now(&fs.dir).unwrap();
    drop(hoard);
    assert!(
        matches!(verdict, Verdict::Inconclusive(_))
            && server.fshc.show()[0].state == State::Available,
        "{verdict}"
    );
}

#[test]
fn the_kernels_word_starts_a_check() {
    for take_monitor in [true, false] {
        let fs = Fs::on(Disk::new(320, 512), vec![], "", "uquota");
        fs.sh(&format!("for name in a b; do xfs_io -f -c 'pwrite -q 0 64k' -c fsync $name; done; xfs_quota -x -c 'limit -u bsoft=1m 9' {}", fs.dir));
        let server = Server::new(&fs, "", Some(XfsChecker::new().take_monitor(take_monitor)));
        assert_eq!(fs.mount().monitor().start().is_err(), take_monitor);

        let bad = ["a", "b"].map(|name| start_of(&fs, name));
        fs.disk.fail(bad[..1].to_vec());
        try_sh(format!(
            "for turn in 1 2 3; do xfs_io -d -c 'pread 0 4k' {}/a || true; done",
            fs.dir
        ));
        server.expect(&format!("hurt: {:?}, bytes 0 to 511", fs.path("a")));
        server.check(&fs, "warning");
        fs.disk.fail(bad);
        let only_b = Sector(start_of(&fs, "b").start)..Sector(start_of(&fs, "b").end);
        assert_eq!(
            fs.mount().verify_media(Device::Data).range(only_b).report(true).scan().count(),
            1
        );
        server.expect("disabled by the checker: DEGRADED");

        fs.disk.fail(None);
        server.fshc.enable(&fs.dir).unwrap();
        fs.mount().scrub(FileSystem).check(FsCheck::UserQuota).run().unwrap();
        server.expect("checked: warning: sick: user quotas");
        fs.db("agf 1; addr cntroot; fuzz -d recs[1].blockcount ones");
        server.expect("available");
        fs.mount().scrub(Ag(1)).check(AgCheck::FreeSpaceBySize).run().unwrap();
        server.expect("DEGRADED: corrupt: free-space btree by size of AG 1");
    }
}

#[test]
fn an_older_kernel_and_a_write_that_failed() {
    use xfs_health_sys::*;
    let fs = Fs::new("");
    fs.sh("xfs_io -f -c 'pwrite -q 0 64k' -c fsync a");
    let server = Server::new(&fs, r#", "error_limit": 1"#, Some(XfsChecker::new()));
    let identity = server.fshc.show().remove(0).mountpath.identity;
    sh("modprobe dm-flakey");
    let first = start_of(&fs, "a").start;
    let device = &fs.disk.loop_device;
    let end = fs.disk.sectors;
    fs.disk.load(&format!("0 {first} linear {device} 0\n{first} 8 flakey {device} {first} 0 9 1 error_writes\n{0} {1} linear {device} {0}", first + 8, end - first - 8));
    try_sh(format!("xfs_io -d -c 'pwrite 0 4k' {}/a", fs.dir));
    server.expect(&format!("DEGRADED: a write failed: {:?}", fs.path("a")));
    drop(server);

    fs.db("agf 1; addr cntroot; fuzz -d recs[1].blockcount ones");
    fs.mount().scrub(Ag(1)).check(AgCheck::FreeSpaceBySize).run().unwrap();
    let get_uuid = 0x8011_1500;
    with_failing_ioctls(
        &[get_uuid, XFS_IOC_SCRUB_METADATA, XFS_IOC_SCRUBV_METADATA, XFS_IOC_HEALTH_MONITOR],
        libc::ENOTTY,
        || {
            let server = Server::new(&fs, "", Some(XfsChecker::new()));
            server.expect("DEGRADED: the kernel marks as sick");
            assert!(
                identity.uuid.is_some() && server.fshc.show()[0].mountpath.identity == identity
            );
        },
    );
}

/// Prints the delay for `benches/live`.
#[test]
fn a_shutdown_disables_at_once() {
    let fs = Fs::new("");
    let server = Server::new(&fs, "", Some(XfsChecker::new()));
    let mut delays = Vec::new();
    for _ in 0..5 {
        sh(format!(
            "mkfifo {0}.go; (xfs_io -x {0} <{0}.go >/dev/null 2>&1 &)  >/dev/null 2>&1",
            fs.dir
        ));
        let mut commands = std::fs::File::create(format!("{}.go", fs.dir)).unwrap();
        sh(format!("rm {}.go; sleep 1", fs.dir));
        let started = Instant::now();
        std::io::Write::write_all(&mut commands, b"shutdown\nquit\n").unwrap();
        server.expect("disabled by the checker: FAULTED: XFS has shut down: ");
        delays.push(started.elapsed());
        sh(format!("until umount {} 2>/dev/null; do sleep 0.2; done", fs.dir));
        fs.attach();
        server.fshc.enable(&fs.dir).unwrap();
    }
    println!("shutdown to disabled: {delays:.1?}");
}
