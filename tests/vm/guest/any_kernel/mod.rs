//! What must hold on Linux 5.10, 6.1, 6.12 and 7.x alike. `tests/vm/kernels` runs it on each.

mod container;
mod endings;
mod log;
mod patrol;
mod sectors;
mod snapshot;

use crate::lab::{Fs, sh};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

/// The features that Linux 5.10 can mount.
const OLD: &str = "-i nrext64=0,exchange=0 -n parent=0 -m metadir=0";

/// It has `sub/file`, and `sub/big`, a directory with a block of its own.
fn filled(reverse_maps: bool) -> Fs {
    let fs = Fs::new(&format!("{OLD},rmapbt={}", u8::from(reverse_maps)));
    fs.sh("mkdir -p sub/big; xfs_io -f -c 'pwrite -q 0 1m' sub/file; cd sub/big; touch $(seq -f 'a-rather-long-name-%g' 60); sync");
    fs
}

fn is_at_least(major: u32, minor: u32) -> bool {
    let numbers: Vec<u32> =
        sh("uname -r").split('.').take(2).map(|number| number.parse().unwrap()).collect();
    (numbers[0], numbers[1]) >= (major, minor)
}

/// The `mountpath` command, with a state file of this file system's own.
fn mountpath(fs: &Fs, arguments: &str) -> String {
    format!("xfs-health mountpath --state {}.state {arguments}", fs.dir)
}

/// A command that runs beside the test.
struct Running {
    child: Child,
    lines: mpsc::Receiver<String>,
    seen: String,
}

impl Running {
    /// Returns once it has printed a line with `first`.
    #[track_caller]
    fn start(command: impl AsRef<str>, first: &str) -> Self {
        let script = format!("exec {} 2>&1", command.as_ref());
        let mut child =
            Command::new("dash").args(["-c", &script]).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        let mut running = Self { child, lines, seen: String::new() };
        running.expect(first);
        running
    }

    #[track_caller]
    fn monitor(arguments: &str) -> Self {
        Self::start(format!("xfs-health monitor {arguments}"), "watching")
    }

    #[track_caller]
    fn expect(&mut self, wanted: &str) {
        while !self.seen.contains(wanted) {
            let line = self.lines.recv_timeout(Duration::from_secs(60));
            self.seen += &line.unwrap_or_else(|_| panic!("no line had {wanted:?}:\n{}", self.seen));
            self.seen += "\n";
        }
    }

    fn signal(&self, name: &str) {
        sh(format!("kill -{name} {}", self.child.id()));
    }

    /// Waits for its end, and returns all that it printed.
    #[track_caller]
    fn ends_with(mut self, status: i32) -> String {
        let found = self.child.wait().unwrap().code();
        self.seen.extend(self.lines.iter().map(|line| line + "\n"));
        assert_eq!(found, Some(status), "{}", self.seen);
        std::mem::take(&mut self.seen)
    }

    #[track_caller]
    fn stops_with(self, status: i32) -> String {
        self.signal("TERM");
        self.ends_with(status)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// A SCSI disk in memory, `/dev/sda`, whose medium is bad at [`Scsi::BAD`] when that is asked for.
struct Scsi;

impl Scsi {
    const BAD: u64 = 1_000_000;

    /// It has two partitions, and the bad sector is in the second.
    fn new() -> Self {
        sh(format!(
            "modprobe sd_mod; modprobe scsi_debug dev_size_mb=700 num_parts=2 medium_error_start={} medium_error_count=1
            until [ -e /dev/sda2 ]; do sleep 0.1; done",
            Self::BAD
        ));
        Self
    }

    fn read_the_bad_sector_and_keep_it_bad(&self) {
        sh(format!(
            "echo 2 >/sys/bus/pseudo/drivers/scsi_debug/opts; ! dd if=/dev/sda of=/dev/null iflag=direct skip={} count=1",
            Self::BAD
        ));
    }
}

impl Drop for Scsi {
    fn drop(&mut self) {
        crate::lab::try_sh(
            "umount /tmp/sda* || true; dmsetup remove volume || true; sleep 1; rmmod scsi_debug",
        );
    }
}

/// Linux 7 no longer mounts version 4, and the older ones no newer layout than RHEL 8's.
#[test]
fn an_old_layout_that_we_have_changed_mounts() {
    let is_new = crate::lab::sh("uname -r").starts_with('7');
    crate::written::kernel_shows_what_a_rescue_gives(
        if is_new { "rhel8-tight" } else { "v4" },
        "rw",
        |_| {},
    );
}
