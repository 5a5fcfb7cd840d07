//! `repair`, `undo` and `fsck`, as a shell sees them.

use std::path::PathBuf;
use std::process::Command;
use xfs_health_dev::{Image, Machine, assert_json_fields, edited_image};

const BINARY: &str = env!("CARGO_BIN_EXE_xfs-health");

struct Disk {
    folder: tempfile::TempDir,
    path: PathBuf,
}

impl Disk {
    fn new(image: &Image) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("disk");
        image.save(&path);
        std::os::unix::fs::symlink(BINARY, folder.path().join("fsck.xfs")).unwrap();
        Self { folder, path }
    }

    /// Runs a command line in the disk's folder. Returns its status, all that it has printed, and whether it has changed the disk.
    fn run(&self, line: &str) -> (i32, String, bool) {
        let changed_at = || self.path.metadata().unwrap().modified().unwrap();
        std::fs::File::options()
            .write(true)
            .open(&self.path)
            .unwrap()
            .set_modified(std::time::UNIX_EPOCH)
            .unwrap();
        let programs = format!(
            "{}:{}:/usr/sbin:/sbin:{}",
            self.folder.path().display(),
            BINARY.trim_end_matches("/xfs-health"),
            std::env::var("PATH").unwrap()
        );
        let done = Command::new("sh")
            .args(["-c", &format!("exec 2>&1; {line}")])
            .env("PATH", programs)
            .env("XFS_HEALTH_UNDO_DIR", "run")
            .current_dir(&self.folder)
            .output()
            .unwrap();
        (
            done.status.code().unwrap(),
            String::from_utf8(done.stdout).unwrap(),
            changed_at() != std::time::UNIX_EPOCH,
        )
    }

    #[track_caller]
    fn expect(&self, line: &str, status: i32, words: &str, writes: bool) -> String {
        let (found, text, has_written) = self.run(line);
        assert!(
            (found, has_written) == (status, writes) && text.contains(words),
            "{line}: exit {found}, written: {has_written}\n{text}"
        );
        text
    }
}

fn sound() -> Image {
    Image::named("guide/disk.img")
}

fn without_loss() -> Image {
    edited_image(sound(), "agf 1; write -d magicnum 0")
}

fn with_loss() -> Image {
    edited_image(sound(), "path /etc/fstab; write -c core.uid 77")
}

/// What follows the last colon of the last line.
fn command_in(text: &str) -> &str {
    text.trim_end().rsplit_once(": ").unwrap().1
}

#[test]
fn the_printed_commands_repair_and_undo() {
    let disk = Disk::new(&with_loss());
    let before = std::fs::read(&disk.path).unwrap();
    let plan = disk.expect("xfs-health repair disk", 1, "hurts \"/etc/fstab\"", false);
    disk.expect(
        "xfs-health repair --apply --lossless --undo-file u disk && ls u",
        2,
        "Nothing was written",
        false,
    );
    disk.expect("xfs-health repair --apply disk", 2, "--undo-file", false);
    disk.expect("xfs-health repair --apply --undo-file disk disk", 2, "never overwrites", false);
    let applied = disk.expect(command_in(&plan), 1, "repaired", true);
    disk.expect("xfs-health repair disk", 0, "nothing needs repair", false);
    disk.expect("xfs-health undo disk disk-repair.undo", 2, "named first", false);
    disk.expect(command_in(&applied), 0, "undone", true);
    assert!(std::fs::read(&disk.path).unwrap() == before);
    assert_json_fields(
        "repair",
        &disk.expect("xfs-health --json repair --apply --undo-file v disk", 1, "", true),
    );
    assert_json_fields("undo", &disk.expect("xfs-health --json undo v disk", 0, "", true));
}

#[test]
fn fsck_keeps_to_its_table() {
    let crashed = Image::named("tiny/crashed.img");
    let mut short = without_loss();
    short.size -= 1 << 20;
    let table: [(&Image, &[&str], i32, &str, bool); 9] = [
        (&sound(), &["", "-y"], 0, "healthy", false),
        (&crashed, &["-a", "-y -f"], 0, "healthy", false),
        (&without_loss(), &["", "-n"], 4, "plan: rebuild", false),
        (&without_loss(), &["-a", "-p", "-y", "-fa -a"], 1, "xfs-health undo run/disk-", true),
        (&with_loss(), &["-a", "-p"], 4, "repair --apply", false),
        (&with_loss(), &["-y"], 1, "hurts \"/etc/fstab\"", true),
        (&short, &["-y"], 4, "would drop the files", false),
        (&Image::named("tiny/least.img"), &["-a"], 8, "log", false),
        (&sound(), &["-n -y", "-Z"], 16, "error", false),
    ];
    for (image, flags, status, words, writes) in table {
        for flags in flags {
            Disk::new(image).expect(&format!("fsck.xfs {flags} disk"), status, words, writes);
        }
    }
    let disk = Disk::new(&without_loss());
    disk.expect("xfs-health fsck -a nothing", 8, "cannot open", false);
    disk.expect(
        "xfs-health fsck -a --undo-dir /dev/null/full disk",
        4,
        "Nothing was written",
        false,
    );
    disk.expect("fsck -T -t xfs -a $PWD/disk", 1, "repaired", true);
}

/// The undo file was in memory, and has gone with the power.
#[test]
fn fsck_finishes_a_repair_that_was_cut_off() {
    let machine = xfs_health_dev::repair(Machine::named("", without_loss()), "").unwrap().machine;
    for moment in machine.flushes().into_iter().skip(2).take(2) {
        let cut = machine.cut(moment, None, &mut fastrand::Rng::with_seed(1));
        let disk = Disk::new(cut.machine.images()[0].as_ref().unwrap());
        disk.expect("fsck.xfs -a disk", 1, "repaired", true);
        disk.expect("fsck.xfs -a disk", 0, "healthy", false);
    }
}
