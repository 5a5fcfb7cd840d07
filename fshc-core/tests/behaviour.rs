//! The checker on plain folders. What needs a failing disk is in the workspace's `tests/vm`.

use fshc_core::*;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;
use std::{fs, io};

const PATIENCE: Duration = Duration::from_secs(60);

fn config(settings: &str) -> Config {
    Config::from_json(
        format!(r#"{{"allow_shared_fs": true, "retry_delay": "1ms", "test_files": 1 {settings}}}"#)
            .as_bytes(),
    )
    .unwrap()
}

struct Plugin<F>(F);

impl<F: Fn(&Context<'_>) -> Verdict + Send + Sync> Checker for Plugin<F> {
    fn name(&self) -> &str {
        "plugin"
    }

    fn check(&self, context: &Context<'_>) -> Verdict {
        self.0(context)
    }
}

struct Server {
    fshc: Fshc,
    alerts: mpsc::Receiver<String>,
    disks: [PathBuf; 2],
    folder: tempfile::TempDir,
}

impl Server {
    fn new(
        settings: &str,
        check: impl Fn(&Context<'_>) -> Verdict + Send + Sync + 'static,
    ) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (sender, alerts) = mpsc::channel();
        let builder = Fshc::builder(config(settings))
            .checker(Plugin(check))
            .state_file(folder.path().join("state"));
        let fshc =
            builder.on_change(move |alert| _ = sender.send(alert.to_string())).build().unwrap();
        let disks = [&b"one"[..], b"one-\xe9\n"]
            .map(|name| folder.path().join(std::ffi::OsStr::from_bytes(name)));
        let disks =
            disks.map(|disk| fs::create_dir(&disk).map(|()| fshc.attach(disk).unwrap()).unwrap());
        Self { fshc, alerts, disks, folder }
    }

    fn plain() -> Self {
        Self::new("", |_| Verdict::Skipped)
    }

    #[track_caller]
    fn expect(&self, wanted: &str) {
        assert!(
            std::iter::from_fn(|| self.alerts.recv_timeout(PATIENCE).ok())
                .any(|alert| alert.contains(wanted)),
            "no alert had {wanted:?}"
        );
    }

    fn expect_no_check(&self) {
        assert!(
            !std::iter::from_fn(|| self.alerts.recv_timeout(Duration::from_millis(150)).ok())
                .any(|alert| alert.contains("checked"))
        );
    }
}

fn eio() -> io::Error {
    io::Error::from_raw_os_error(5)
}

fn names(folder: &Path) -> Vec<String> {
    let mut names: Vec<String> = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn one_eio_runs_a_check_and_the_next_waits_its_turn() {
    let offenders = Arc::new(Mutex::new(Vec::new()));
    let seen = offenders.clone();
    let server = Server::new("", move |context| {
        (seen.lock().unwrap().extend(context.offender().map(Path::to_owned)), Verdict::Healthy).1
    });
    let files = ["a", "b"].map(|name| server.disks[0].join(name));
    server.fshc.report(&files[0], &eio());
    server.expect("checked: healthy");
    server.fshc.report(&files[1], &eio());
    server.expect_no_check();
    server.fshc.set_config(config(r#", "min_interval": "0s""#)).unwrap();
    server.expect("checked: healthy");
    assert_eq!(
        (&offenders.lock().unwrap()[..], &server.fshc.available()[..]),
        (&files[..], &server.disks[..])
    );
}

#[test]
fn a_check_is_told_of_many_reported_files_however_often_one_repeats() {
    let (sender, told) = mpsc::channel();
    let server = Server::new("", move |context| {
        sender.send(context.offenders().to_vec()).unwrap();
        Verdict::Skipped
    });
    let disk = &server.disks[0];
    server.fshc.check_now(disk).unwrap();
    for name in ["first"; 1000].into_iter().chain(["a", "b", "c"]) {
        server.fshc.report(disk.join(name), &eio());
    }
    server.fshc.check_now(disk).unwrap();
    let mut files = told.try_iter().last().unwrap();
    assert_eq!(files[0], disk.join("first"));
    files.sort();
    assert_eq!(files, ["a", "b", "c", "first"].map(|name| disk.join(name)));
}

#[test]
fn a_disable_that_cannot_be_saved_is_returned_and_saved_later() {
    let server = Server::new("", |_| Verdict::Degraded("worn".into()));
    let in_the_way = server.folder.path().join("state.new");
    fs::create_dir(&in_the_way).unwrap();
    assert!(server.fshc.check_now(&server.disks[0]).unwrap().disables());
    assert!(server.fshc.show()[0].unsaved && server.fshc.save().is_err());
    server.expect("is not saved in the state file yet");
    fs::remove_dir(in_the_way).unwrap();
    drop(server.fshc);
    let stored = Mountpath::from_state_json(&fs::read(server.folder.path().join("state")).unwrap());
    assert_eq!(stored.unwrap()[0].disabled.as_ref().unwrap().reason, "DEGRADED: worn");
}

#[test]
fn a_state_folder_that_is_made_anew_is_followed() {
    let folder = tempfile::tempdir().unwrap();
    let [disk, state] = ["disk", "folder/state"].map(|name| folder.path().join(name));
    fs::create_dir(&disk).unwrap();
    let open = || Fshc::builder(config("")).state_file(&state);
    let (sender, alerts) = mpsc::channel();
    let server = open().on_change(move |alert| _ = sender.send(alert.to_string())).build().unwrap();
    server.attach(&disk).unwrap();
    fs::remove_dir_all(state.parent().unwrap()).unwrap();
    let other = open().build().unwrap();
    other.disable(other.attach(&disk).unwrap(), "anew").unwrap();
    assert!(
        std::iter::from_fn(|| alerts.recv_timeout(PATIENCE).ok())
            .any(|alert| alert.contains("anew"))
    );
}

#[test]
fn a_wait_for_the_lock_is_told() {
    let server = Server::plain();
    let lock = fs::File::open(server.folder.path().join("state.lock")).unwrap();
    lock.lock().unwrap();
    let fshc = &server.fshc;
    let disk = &server.disks[0];
    std::thread::scope(|scope| {
        scope.spawn(|| fshc.disable(disk, "at last").unwrap());
        server.expect("waiting for the lock");
        drop(lock);
    });
    server.expect("at last");
}

#[test]
fn what_must_not_trigger_does_not() {
    let server =
        Server::new(r#", "io_err_time": "1h", "min_interval": "0s""#, |_| Verdict::Skipped);
    let file = server.disks[0].join("file");
    let missing = io::Error::from(io::ErrorKind::NotFound);
    server.fshc.report(&file, &missing);
    server.fshc.report_as(Kind::Metadata, &file, &missing);
    server.fshc.report_as(Kind::Benign, &file, &eio());
    server.fshc.report(server.folder.path().join("one-other/file"), &eio());
    (0..10).for_each(|_| server.fshc.report_as(Kind::Soft, &file, &eio()));
    server.expect_no_check();
    server.fshc.report_as(Kind::Soft, &file, &eio());
    server.expect("checked");
    server.fshc.report_as(Kind::Metadata, &file, &io::Error::other("rename failed"));
    server.expect("checked");
    server.fshc.set_config(config(r#", "enabled": false, "min_interval": "0s""#)).unwrap();
    server.fshc.request_check(&file);
    server.expect_no_check();
    server.fshc.set_config(config(r#", "probe_interval": "10ms""#)).unwrap();
    server.expect("checked");
}

#[test]
fn a_hung_probe_is_slow_then_suspect_then_back_or_faulted() {
    let gate = Arc::new(Mutex::new(()));
    let entered = Arc::new(AtomicU32::new(0));
    let hangs = Arc::new(AtomicBool::new(true));
    let shared = (gate.clone(), entered.clone(), hangs.clone());
    let deadlines = |fault: &str| {
        format!(
            r#", "min_interval": "0s", "slow_after": "300ms", "suspect_after": "600ms", "fault_after": "{fault}", "min_available": 2"#
        )
    };
    let server = Server::new(&deadlines("1h"), move |context| {
        if context.mountpath().path.ends_with("one") && shared.2.load(SeqCst) {
            shared.1.fetch_add(1, SeqCst);
            drop(shared.0.lock());
        }
        Verdict::Skipped
    });
    let [hung, other] = &server.disks;
    let held = gate.lock().unwrap();
    server.fshc.request_check(hung);
    for alert in ["slow", "suspect", "only 1 mountpaths"] {
        server.expect(alert);
    }
    assert_eq!(server.fshc.available()[..], server.disks[1..]);
    drop(held);
    server.expect("checked: warning: a probe was slow");
    server.expect("available");

    let _held = gate.lock().unwrap();
    (0..50).for_each(|_| {
        (server.fshc.request_check(hung), std::thread::sleep(Duration::from_millis(1))).0
    });
    assert!(!server.fshc.check_now(other).unwrap().disables());
    server.fshc.set_config(config(&deadlines("1s"))).unwrap();
    server.expect("disabled by the checker: FAULTED: a probe has not returned");
    assert!(matches!(
        (server.fshc.check_now(hung), server.fshc.enable(hung)),
        (Ok(Verdict::Faulted(_)), Err(Error::Hung(_)))
    ));
    assert_eq!(entered.load(SeqCst), 2, "one thread is stuck, however often it is asked");
    drop(server);
}

#[test]
fn a_panic_is_inconclusive_and_the_worst_verdict_wins() {
    let server = Server::new("", |context| {
        if context.mountpath().path.ends_with("one") {
            panic!("on purpose")
        } else {
            Verdict::Degraded("worn".into())
        }
    });
    assert!(matches!(server.fshc.check_now(&server.disks[0]).unwrap(), Verdict::Inconclusive(_)));
    assert_eq!(server.fshc.check_now(&server.disks[1]).unwrap().to_string(), "DEGRADED: worn");
    assert_eq!(server.fshc.available()[..], server.disks[..1]);
}

#[test]
fn a_root_that_is_gone_is_faulted_until_it_is_enabled() {
    let server = Server::plain();
    let disk = &server.disks[0];
    fs::rename(disk, server.folder.path().join("moved away")).unwrap();
    assert!(matches!(server.fshc.check_now(disk).unwrap(), Verdict::Faulted(_)));
    assert!(!disk.exists() && server.fshc.enable(disk).is_err());
    fs::create_dir(disk).unwrap();
    assert!(server.fshc.check_now(disk).unwrap().to_string().contains("another folder"));
    assert!(matches!(server.fshc.rescan_disks(disk), Err(Error::Replaced(_))));
    server.fshc.enable(disk).unwrap();
    assert_eq!(server.fshc.check_now(disk).unwrap(), Verdict::Healthy);
    assert_eq!(server.fshc.available()[..], server.disks);
}

#[test]
fn sampling_is_careful_and_clears_only_its_own_leftovers() {
    let server = Server::new(r#", "test_files": 8"#, |_| Verdict::Skipped);
    let disk = &server.disks[0];
    rustix::fs::mknodat(
        rustix::fs::CWD,
        disk.join("fifo"),
        rustix::fs::FileType::Fifo,
        rustix::fs::Mode::RWXU,
        0,
    )
    .unwrap();
    // Reading this gives EIO.
    std::os::unix::fs::symlink("/proc/self/mem", disk.join("link")).unwrap();
    std::os::unix::fs::symlink(".", disk.join("loop")).unwrap();
    fs::File::create(disk.join("huge")).unwrap().set_len(1 << 40).unwrap();
    fs::create_dir_all(disk.join(["d"; 200].join("/"))).unwrap();
    fs::create_dir(disk.join(".fshc-probe")).unwrap();
    fs::write(disk.join(".fshc-probe/probe-0123456789abcdef"), "left by a crash").unwrap();
    server.fshc.report(disk.join("link"), &eio());
    server.expect("checked: healthy");
    assert_eq!(names(disk), ["d", "fifo", "huge", "link", "loop"]);
    fs::create_dir(disk.join(".fshc-probe")).unwrap();
    fs::write(disk.join(".fshc-probe/probe-notes"), "someone else's").unwrap();
    assert_eq!(
        (server.fshc.check_now(disk).unwrap(), names(&disk.join(".fshc-probe"))),
        (Verdict::Healthy, vec!["probe-notes".into()])
    );
}

#[test]
fn attach_refuses_what_overlaps() {
    let server = Server::plain();
    let [inside, beside] = [server.disks[0].join("inside"), server.folder.path().join("beside")]
        .map(|path| (fs::create_dir(&path).unwrap(), path).1);
    for path in [&inside, server.folder.path(), &server.disks[0]] {
        assert!(matches!(server.fshc.attach(path), Err(Error::Conflict { .. })), "{path:?}");
    }
    server.fshc.set_config(Config::default()).unwrap();
    assert!(server.fshc.attach(&beside).unwrap_err().to_string().contains("allow_shared_fs"));
    for disk in &server.disks {
        server.fshc.detach(disk).unwrap();
    }
    server.fshc.attach(&inside).unwrap();
    assert_eq!(
        server.fshc.show().iter().map(|status| status.state).collect::<Vec<_>>(),
        [State::Detached, State::Available, State::Detached]
    );
    assert!(matches!(server.fshc.check_now(&server.disks[0]), Err(Error::NotAttached(_))));
}

#[test]
fn state_is_shared_survives_and_is_never_taken_for_empty() {
    let server = Server::plain();
    let state = server.folder.path().join("state");
    let open = || Fshc::builder(config("")).state_file(&state).build();
    open().unwrap().disable(&server.disks[1], "to be replaced").unwrap();
    server.expect("disabled by an operator: to be replaced");
    let restarted = open().unwrap();
    assert!(restarted.settle(PATIENCE));
    assert_eq!(
        (&restarted.available()[..], restarted.show()),
        (&server.disks[..1], server.fshc.show())
    );

    let whole = fs::read_to_string(&state).unwrap();
    for damaged in [
        "",
        "{}",
        &whole[..whole.len() / 2],
        &whole.replace("\"version\": 2", "\"version\": 3"),
        &whole.replace("disabled", "disabler"),
    ] {
        fs::write(&state, damaged).unwrap();
        assert!(matches!(
            (open(), server.fshc.detach(&server.disks[0])),
            (Err(Error::State { .. }), Err(Error::State { .. }))
        ));
        assert_eq!(fs::read_to_string(&state).unwrap(), damaged);
    }
}

/// A release's files must open in every later one: never change this text.
#[test]
fn version_1_of_the_state_file_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let record = r#"{"path": {"text": "/data/\ufffd", "hex": "2f646174612fe9"}, "identity": {"uuid": null, "fsid": "1f"}, "read_only": true, "disks": ["sda"],
        "capacity": {"total": 4194304, "free": 1048576}, "disabled": {"by": "checker", "reason": "FAULTED: gone", "since": 1}, "detached": false}"#;
    fs::write(
        folder.path().join("state"),
        format!(r#"{{"version": 1, "mountpaths": [{record}]}}"#),
    )
    .unwrap();
    let shown = Fshc::builder(Config::default())
        .state_file(folder.path().join("state"))
        .build()
        .unwrap()
        .show();
    assert_eq!(
        shown[0].to_string(),
        r#""/data/\xE9": disabled by the checker: FAULTED: gone (1 of 4 MiB were free when it was last attached or rescanned, on sda, read-only)"#
    );
}

/// Each file is as its version wrote it: never change them.
#[test]
fn every_version_of_the_state_file_survives_being_written_again() {
    for text in [include_str!("state/version-1.json"), include_str!("state/version-2.json")] {
        let folder = tempfile::tempdir().unwrap();
        let state = folder.path().join("state");
        fs::write(&state, text).unwrap();
        let fshc = Fshc::builder(config("")).state_file(&state).build().unwrap();
        assert!(fshc.settle(PATIENCE));
        assert_eq!(fs::read_to_string(&state).unwrap(), text, "looking must not write");
        fs::create_dir(folder.path().join("disk")).unwrap();
        fshc.attach(folder.path().join("disk")).unwrap();
        let json = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
        let mut written = json(&fs::read_to_string(&state).unwrap());
        written["mountpaths"].as_array_mut().unwrap().pop();
        assert_eq!(
            (&written["version"], &written["mountpaths"]),
            (&2.into(), &json(text)["mountpaths"])
        );
    }
}

#[test]
fn a_record_of_version_1_learns_its_folder_at_its_first_check() {
    let server = Server::plain();
    let state = server.folder.path().join("state");
    let mut old: serde_json::Value = serde_json::from_slice(&fs::read(&state).unwrap()).unwrap();
    drop(server.fshc);
    old["version"] = 1.into();
    for record in old["mountpaths"].as_array_mut().unwrap() {
        record.as_object_mut().unwrap().remove("folder").unwrap();
    }
    fs::write(&state, old.to_string()).unwrap();
    let check = || {
        Fshc::builder(config(""))
            .state_file(&state)
            .build()
            .unwrap()
            .check_now(&server.disks[0])
            .unwrap()
    };
    assert_eq!(check(), Verdict::Healthy);
    fs::rename(&server.disks[0], server.folder.path().join("moved away")).unwrap();
    fs::create_dir(&server.disks[0]).unwrap();
    assert!(matches!(check(), Verdict::Faulted(_)));
}

#[test]
fn declaring_the_same_set_again_changes_nothing_and_raises_no_alarm() {
    let folder = tempfile::tempdir().unwrap();
    let disks = ["a", "b", "c"].map(|name| folder.path().canonicalize().unwrap().join(name));
    disks.iter().for_each(|disk| fs::create_dir(disk).unwrap());
    let start = |disks: &[PathBuf]| {
        let (sender, alerts) = mpsc::channel();
        let builder = Fshc::builder(config(&format!(r#", "min_available": {}"#, disks.len())));
        let builder = builder.state_file(folder.path().join("state")).mountpaths(disks);
        let fshc = builder.on_change(move |alert| _ = sender.send(alert.clone())).build().unwrap();
        assert!(fshc.settle(PATIENCE));
        (fshc, alerts)
    };
    for set in [&disks[..1], &disks, &disks] {
        let (fshc, alerts) = start(set);
        assert_eq!(fshc.available()[..], *set);
        drop(fshc);
        assert!(!alerts.iter().any(|alert| matches!(alert, fshc_core::Alert::TooFew { .. })));
    }

    let (fshc, _) = start(&disks);
    fshc.disable(&disks[2], "worn").unwrap();
    assert!(fshc.declare([folder.path().join("missing")]).is_err());
    assert_eq!(fshc.available()[..], disks[..2]);
    fshc.declare(&disks[..2]).unwrap();
    assert_eq!(fshc.show()[2].state, State::Detached);
    fs::remove_dir(&disks[0]).unwrap();
    assert_eq!(fshc.declare(&disks).unwrap(), disks);
    assert_eq!(fshc.show()[2].state, State::Disabled);
}

#[test]
fn alerts_and_settings_come_back_from_their_json() {
    let folder = tempfile::tempdir().unwrap();
    let settings = config(r#", "probe_interval": "1h 30ms", "error_limit": 9, "min_available": 1"#);
    assert_eq!(serde_json::from_value::<Config>(serde_json::json!(settings)).unwrap(), settings);

    let (sender, alerts) = mpsc::channel();
    let faults = fshc_core::FakeFaults::default();
    let builder = Fshc::builder(settings).checker(faults.clone());
    let fshc = builder.on_change(move |alert| _ = sender.send(alert.clone())).build().unwrap();
    let disk = fshc.attach(folder.path()).unwrap();
    let mut evidence = fshc_core::Evidence::from("a bad sector");
    evidence.add_file(disk.join(std::ffi::OsStr::from_bytes(b"\xe9")), Some(512..1024));
    faults.set(&disk, Verdict::Degraded(evidence.clone()));
    fshc.check_now(&disk).unwrap();
    assert_eq!(fshc.check_counts(&disk).degraded, 1);
    drop(fshc);

    let alerts: Vec<fshc_core::Alert> = alerts.iter().collect();
    assert!(
        alerts.len() >= 5 && alerts.iter().any(|it| it.damaged_files() == evidence.damaged_files)
    );
    for alert in alerts {
        let json = serde_json::json!(alert);
        assert_eq!(json["severity"], serde_json::json!(alert.severity()));
        assert_eq!(serde_json::from_value::<fshc_core::Alert>(json).unwrap(), alert);
    }
}

#[test]
fn a_cluster_without_our_section_gets_the_defaults_and_a_warning() {
    for text in [r#"{"lru": {"enabled": false}, "uuid": "x"}"#, "PROPERTY VALUE\nlru.enabled false"]
    {
        let config = Config::from_json(text.as_bytes()).unwrap();
        assert!(config.enabled && config.warnings()[0].contains("no `fshc` section"), "{text}");
    }
    assert!(Config::from_json(br#"{"fhsc": {"test_files": 8}}"#).is_err());
}

#[test]
fn a_setting_keeps_mountpaths_off_the_system_disk() {
    let fshc =
        Fshc::builder(config(r#", "allow_system_disk": false, "enabled": false"#)).build().unwrap();
    assert!(matches!(fshc.attach("/"), Err(Error::OnSystemDisk(_))));
    assert!(!fshc.show().iter().any(|status| status.mountpath.is_on_system_disk()));
}
