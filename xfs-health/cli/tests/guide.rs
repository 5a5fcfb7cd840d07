//! The manual's rescue, step by step: each command must print what the page shows.

use std::path::Path;
use std::process::Command;
use xfs_health_dev::{Image, assert_current, fixture};

/// What a command prints to both outputs, in a shell that has the command under test in its `PATH`.
fn output_of(command: &str, folder: &Path) -> String {
    let programs = Path::new(env!("CARGO_BIN_EXE_xfs-health")).parent().unwrap();
    let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("exec 2>&1; {command}")]).current_dir(folder);
    String::from_utf8(shell.env("PATH", path).env("LC_ALL", "C").output().unwrap().stdout).unwrap()
}

#[test]
fn the_guide_shows_what_the_commands_print() {
    let folder = tempfile::tempdir().unwrap();
    let disk = Image::unpack(&std::fs::read(fixture("guide/sdb.img.zst")).unwrap()).unwrap();
    disk.save(folder.path().join("sdb.img"));
    std::fs::copy(fixture("guide/sdb.map"), folder.path().join("sdb.map")).unwrap();

    let page = fixture("../docs/guide.md");
    let mut made = String::new();
    let mut in_console = false;
    let mut commands = 0;
    for line in std::fs::read_to_string(&page).unwrap().lines() {
        if line.starts_with("```") {
            in_console = line == "```console";
        } else if in_console {
            if let Some(command) = line.strip_prefix("$ ") {
                made += &format!("{line}\n{}", output_of(command, folder.path()));
                commands += 1;
            }
            continue;
        }
        made += &format!("{line}\n");
    }
    assert!(commands >= 5);
    assert_current(&page, &made);
}
