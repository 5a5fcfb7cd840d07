//! The `mountpath` command on plain folders. `tests/soak/mountpaths` runs two of these for longer.

use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, thread};
use xfs_health_dev::setting;

fn folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(
        folder.path().join("config"),
        r#"{"fshc": {"allow_shared_fs": true, "retry_delay": "1ms"}}"#,
    )
    .unwrap();
    for disk in ["a", "b"] {
        fs::create_dir(folder.path().join(disk)).unwrap();
    }
    folder
}

fn command(folder: &Path, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_xfs-health"));
    command
        .current_dir(folder)
        .args(["mountpath", "--state", "state", "--config", "config"])
        .args(args.split(' '));
    command
}

#[track_caller]
fn expect(folder: &Path, args: &str, status: i32, text: &str) -> String {
    let done = command(folder, args).output().unwrap();
    let output = String::from_utf8([done.stdout, done.stderr].concat()).unwrap();
    assert!(
        done.status.code() == Some(status) && output.contains(text),
        "{args}: {}\n{output}",
        done.status
    );
    output
}

#[test]
fn a_mountpaths_life_as_a_running_watch_sees_it() {
    let folder = folder();
    let folder = folder.path();
    expect(folder, "show", 0, "no mountpaths");
    expect(folder, "attach a", 0, "available");
    let mut watch = command(folder, "watch --json").stdout(Stdio::piped()).spawn().unwrap();
    let mut states = BufReader::new(watch.stdout.take().unwrap())
        .lines()
        .map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap()["state"].clone());
    assert_eq!(states.next().unwrap(), "available");
    expect(folder, "fshc a/", 0, "healthy");
    fs::remove_dir(folder.join("a")).unwrap();
    expect(folder, "fshc a --json", 1, r#""verdict":"faulted""#);
    assert_eq!(states.next().unwrap(), "disabled");
    expect(folder, "show a", 0, "disabled by the checker: FAULTED");
    expect(folder, "enable a", 2, "No such file");
    expect(folder, "detach a", 0, "detached");
    assert_eq!(states.next().unwrap(), "detached");
    expect(folder, "fshc b", 2, "is not attached");
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill {}", watch.id())])
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(watch.wait().unwrap().code(), Some(0));

    fs::write(folder.join("state"), "{").unwrap();
    expect(folder, "show", 2, "damaged");
    fs::write(folder.join("config"), r#"{"test_fles": 1}"#).unwrap();
    expect(folder, "show", 2, "`test_fles`");
}

#[test]
fn no_acknowledged_change_is_lost_to_kill_9() {
    let folder = folder();
    let folder = folder.path();
    for args in ["attach a", "attach b"] {
        _ = expect(folder, args, 0, "");
    }
    let mut killed = 0;
    let mut turn = 0;
    let mut usual = Duration::from_millis(10);
    while killed < setting("KILLS", 20) {
        turn += 1;
        // The process that writes is the command's child, so that is what is started and killed.
        let args = if turn % 2 == 0 { "enable b" } else { "disable b" };
        let mut victim = command(folder, args)
            .env("XFS_HEALTH_WORKER", "1")
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let input = victim.stdin.take();
        let started = Instant::now();
        let (action, state) =
            if turn % 2 == 0 { ("enable a", "available") } else { ("disable a", "disabled") };
        thread::scope(|scope| {
            scope.spawn(|| expect(folder, action, 0, ""));
            thread::sleep(usual * (turn % 23) / 23);
            victim.kill().unwrap();
        });
        usual = started.elapsed().min(Duration::from_millis(50));
        let status = (victim.wait().unwrap(), input).0;
        killed += u64::from(status.code().is_none());
        let shown: Value = serde_json::from_str(&expect(folder, "show --json", 0, "")).unwrap();
        assert_eq!(shown["mountpaths"][0]["state"], state);
        assert!(
            shown["mountpaths"][1]["state"] == state
                || !status.success() && shown["mountpaths"][1]["detached"] == false,
            "{shown}"
        );
    }
}

#[test]
fn back_to_back_checks_under_churn_disable_nothing() {
    let folder = folder();
    let done = AtomicBool::new(false);
    let given =
        std::env::var("SOAK_MOUNTPATHS").map(|paths| paths.split(':').map(PathBuf::from).collect());
    let disks: Vec<PathBuf> = given.unwrap_or_else(|_| vec![folder.path().join("a")]);
    for disk in &disks {
        _ = expect(folder.path(), &format!("attach {}", disk.display()), 0, "");
    }
    let churn = |disk: &PathBuf| {
        for turn in (0usize..).take_while(|_| !done.load(Relaxed)) {
            let name =
                |factor: usize| disk.join(format!("{}/{}", turn * factor % 7, turn * factor % 31));
            _ = (
                fs::create_dir_all(name(1).parent().unwrap()),
                fs::write(name(1), vec![1; turn % 50 * 9001]),
                fs::rename(name(3), name(5)),
                fs::remove_file(name(11)),
            );
            _ = (turn % 97 == 0).then(|| fs::remove_dir_all(name(13).parent().unwrap()));
        }
    };
    let deadline = Instant::now() + Duration::from_secs(setting("SOAK_SECONDS", 2));
    let results: Vec<_> = thread::scope(|scope| {
        for disk in &disks {
            _ = scope.spawn(|| churn(disk));
        }
        let turns = disks.iter().cycle().take_while(|_| Instant::now() < deadline);
        let results = turns
            .map(|disk| command(folder.path(), &format!("fshc {}", disk.display())).output())
            .collect();
        done.store(true, Relaxed);
        results
    });
    let outputs: Vec<_> = results.into_iter().map(Result::unwrap).collect();
    assert_eq!(outputs.iter().find(|output| !output.status.success()), None);
    println!(
        "{} checks, {} of them on a full disk",
        outputs.len(),
        outputs
            .iter()
            .filter(|output| String::from_utf8_lossy(&output.stdout).contains("No space"))
            .count()
    );
}

#[test]
fn json_fields_are_those_that_were_promised() {
    let folder = folder();
    let folder = folder.path();
    let mut lines = expect(folder, "attach a --json", 0, "");
    let mut watch = command(folder, "watch --json").stdout(Stdio::piped()).spawn().unwrap();
    let mut alerts = BufReader::new(watch.stdout.take().unwrap());
    alerts.read_line(&mut lines).unwrap();
    fs::remove_dir(folder.join("a")).unwrap();
    lines += &expect(folder, "fshc a --json", 1, "");
    alerts.read_line(&mut lines).unwrap();
    lines += &expect(folder, "show --json", 0, "");
    watch.kill().and_then(|()| watch.wait()).unwrap();
    // Whether there is a UUID, and a disk, depends on the file system of the temporary folder.
    let mut same_everywhere = String::new();
    // A warning goes to stderr if the temporary folder is on the system disk.
    for line in lines.lines().filter(|line| !line.contains("warning: it lies on the system disk")) {
        let mut line: Value = serde_json::from_str(line).unwrap();
        for status in ["", "/mountpath", "/mountpaths/0"] {
            let folder = serde_json::json!({});
            for (field, value) in [
                ("identity/uuid", "".into()),
                ("disks", Value::from([""])),
                ("folder", folder),
                ("not_seen", Value::from([""])),
            ] {
                if let Some(old) = line.pointer_mut(&format!("{status}/{field}")) {
                    *old = value;
                }
            }
        }
        same_everywhere += &format!("{line}\n");
    }
    xfs_health_dev::assert_json_fields("mountpath", &same_everywhere);
}
