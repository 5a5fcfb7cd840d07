//! The C examples, on the real kernel. LeakSanitizer makes them exit 23 if they leak.

use crate::lab::{self, Fs};
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

const LSAN: &str = "liblsan.so.0";

#[track_caller]
fn expect(command: String, status: i32, text: &str) {
    lab::expect(format!("LD_PRELOAD={LSAN} {command}"), status, text);
}

#[test]
fn c_programs_name_the_hurt_file_and_hear_the_kernel() {
    let fs = Fs::new("");
    let dir = &fs.dir;
    fs.sh("xfs_io -f -c 'pwrite -q 0 8k' -c fsync file");
    let bad = fs.first_sector("file", "") + 8;
    let inode = fs.inode("file").number.0;
    fs.sh(r#"mv file "$(printf 'a\n\351')""#);
    expect(format!("c-diagnose {dir}"), 0, "kind 7 [headers] AG 0 sector 0");
    expect(format!("c-mountpaths {dir}"), 0, "verdict 11, in use");
    expect(format!("c-check {}", fs.disk.path), 2, "error 204");
    lab::expect(format!("setpriv --reuid 1000 c-diagnose {dir}"), 2, "error 104");

    fs.db("agf 1; addr cntroot; fuzz -d recs[1].blockcount ones");
    let mut monitor = Command::new("c-monitor")
        .env("LD_PRELOAD", LSAN)
        .arg(dir)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(monitor.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "kind 13 [monitor]");
    fs.disk.fail(Some(bad..bad + 8));
    let owner = format!("inode {inode} sector {bad} bytes 4096..8192 path {dir}/a\\x0a\\xe9");
    expect(format!("c-diagnose {dir}"), 1, &format!("kind 7 [data] {owner}"));
    assert!(lines.any(|line| line == "kind 1 [corrupt] AG 1"));
    fs.sh("xfs_io -x -c shutdown .");
    assert!(lines.any(|line| line == "kind 10 []"));
    fs.unmount();
    assert!(lines.any(|line| line == "kind 11 []"));
    assert_eq!(monitor.wait().unwrap().code(), Some(1));
}
