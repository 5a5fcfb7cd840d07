//! The command and the examples, on a mounted file system.

use crate::lab::{Fs, expect, sh, try_sh};
use serde_json::{Value, json};
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

fn json(command: String) -> (i32, Value) {
    let (status, output) = try_sh(command + " --json");
    (status, serde_json::from_str(&output).expect(&output))
}

#[test]
fn verdicts_in_text_and_json() {
    let fs = Fs::new("");
    let dir = &fs.dir;
    expect(format!("xfs-health status {dir}"), 2, "xfs-health scrub");
    expect(format!("xfs-health scrub {dir}"), 0, "4 AGs");
    expect(format!("xfs-health status {dir}"), 0, "Files are not covered");
    expect(format!("xfs-health verify-media {dir}"), 0, "655360 read");
    expect(format!("health {dir}; scrub {dir}; verify_media {dir}"), 0, "clean: AGF of AG 3");

    fs.sh(r#"xfs_io -f -c 'pwrite -q 0 8k' -c fsync file"#);
    let bad = fs.first_sector("file", "") + 8;
    fs.sh(r#"mv file "$(printf 'a\n\351')""#);
    fs.disk.fail(Some(bad..bad + 8));
    expect(
        format!("xfs-health verify-media {dir}"),
        1,
        &format!("bad: sectors {bad} to {} of the data device", bad + 7),
    );
    let (status, report) = json(format!("xfs-health verify-media {dir}"));
    let owner = &report["devices"][0]["hurt"][0];
    assert_eq!(
        (status, &report["verdict"], &owner["bytes"]),
        (1, &json!("damaged"), &json!({"start": 4096, "end": 8192}))
    );
    assert!(
        owner["location"]["paths"][0]["hex"].as_str().unwrap().ends_with("2f610ae9"),
        "{owner}"
    );
    fs.disk.fail(None);

    fs.db("agf 1; addr cntroot; fuzz -d recs[1].blockcount ones");
    assert_eq!(json(format!("xfs-health scrub {dir}")).1["verdict"], "damaged");
    let (status, report) = json(format!("xfs-health status {dir}"));
    assert_eq!((status, &report["sick"][0]["group"]), (1, &json!(1)));
    expect(
        format!("xfs-health scrub --repair {dir}"),
        0,
        "repaired: free-space btree by size of AG 1",
    );
    fs.sh("xfs_io -x -c shutdown .");
    expect(format!("xfs-health status {dir}"), 1, "has shut down");
}

#[test]
fn check_refuses_what_is_mounted() {
    let fs = Fs::new("");
    for path in [&fs.disk.path, &fs.disk.file] {
        expect(format!("xfs-health check {path}"), 2, "checked with scrub");
    }
    expect(format!("setpriv --reuid 1000 xfs-health check {}", fs.disk.file), 2, "backing file");
    fs.unmount();
    expect(format!("xfs-health check {}", fs.disk.path), 0, "healthy");
    fs.disk.fail(Some(8..9));
    expect(
        format!("xfs-health check {}", fs.disk.path),
        1,
        "[unreadable]: free-space btree by block of AG 0",
    );
}

#[test]
fn monitor_prints_each_event_at_once_sleeps_when_idle_and_ends_cleanly() {
    for (ending, status, verdict) in
        [("kill $PID", 0, "healthy"), ("xfs_io -x -c shutdown $DIR; umount $DIR", 1, "damaged")]
    {
        let fs = Fs::new("");
        let mut child = Command::new("xfs-health")
            .args(["monitor", "--json", &fs.dir])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap())
            .lines()
            .map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
        assert_eq!(lines.next().unwrap()["source"], "monitor");
        let wakeups =
            || sh(format!("sleep 1; cat /proc/{}/task/*/status | grep ctxt_switches", child.id()));
        // Each line in the kernel's log wakes it, and the tests beside this one make some.
        assert!((0..60).any(|_| wakeups() == wakeups()));
        sh(format!("PID={}; DIR={}; {ending}", child.id(), fs.dir));
        assert_eq!(lines.last().unwrap()["verdict"], verdict);
        assert_eq!(child.wait().unwrap().code(), Some(status));
    }
}

#[test]
fn json_fields_and_metrics_are_those_that_were_promised() {
    let fs = Fs::new("");
    let dir = &fs.dir;
    fs.sh("xfs_io -f -c 'pwrite -q 0 8k' -c fsync file; mkdir dir; cd dir; touch $(seq 100)");
    let bad = fs.first_sector("file", "");
    fs.db("agf 1; addr cntroot; fuzz -d recs[1].blockcount ones; path /dir; dblock 0; fuzz -d bhdr.hdr.magic ones");
    let mut monitor = Command::new("xfs-health")
        .args(["monitor", "--json", "--metrics", "/tmp/monitor.prom", dir])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let wait_for = |pattern: &str| {
        sh(format!(
            "for _ in $(seq 300); do grep -q '{pattern}' /tmp/monitor.prom && exit; sleep 0.1; done; cat /tmp/monitor.prom; false"
        ))
    };
    wait_for("verdict=\"healthy\"} 1");
    let run = |command: &str| try_sh(format!("xfs-health {command} {dir} --json")).1;
    let scrub = run("scrub");
    let status = run("status");
    wait_for("verdict=\"damaged\"} 1");
    fs.disk.fail(Some(bad..bad + 1));
    let media = run("verify-media --report");
    wait_for("media_errors_total.* 1$");
    fs.sh("xfs_io -x -c shutdown .");
    fs.unmount();
    let events = std::io::read_to_string(monitor.stdout.take().unwrap()).unwrap();
    assert_eq!(monitor.wait().unwrap().code(), Some(1));
    for pattern in ["watcher_running.* 0$", "shut_down.* 1$", "verdict=\"damaged\"} 1"] {
        wait_for(pattern);
    }
    let all = [("scrub", scrub), ("status", status), ("verify-media", media), ("monitor", events)];
    let stale = all.iter().filter(|(name, lines)| {
        std::panic::catch_unwind(|| xfs_health_dev::assert_json_fields(name, lines)).is_err()
    });
    assert_eq!(stale.count(), 0);
}

#[test]
fn sigterm_ends_a_scan_and_a_scrub_with_what_they_have() {
    let fs = Fs::new("");
    fs.sh("touch $(seq 3000)");
    for command in ["verify-media --rate 1", "scrub --gentle"] {
        // The signal waits until the command has its handler: bit 15 of the mask.
        let script = format!(
            "xfs-health {command} {} & until [ $((0x$(sed -n 's/SigCgt:.//p' /proc/$!/status) & 0x4000)) != 0 ]; do sleep 0.1; done; kill $!; wait $!",
            fs.dir
        );
        expect(script, 2, "cancelled");
    }
}
