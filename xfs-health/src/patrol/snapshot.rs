//! The offline check of a mounted logical volume, through an LVM snapshot.
//!
//! Each snapshot carries a tag from the moment that it is made. So those that a crash has left are
//! found without any record of ours, and no other volume is ever removed.

use super::outcome::{Control, Ending, Outcome};
use crate::block_device::sysfs::Known;
use crate::{Error, Mount, Result, Verdict};
use std::io;
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use xfs_ondisk::check::Severity;
use xfs_ondisk::{Check, Devices};

const TAG: &str = "xfs_health_patrol";

/// Removes the LVM snapshots that a patrol has left because it was killed. A patrol does this itself when it starts.
pub fn remove_snapshots() -> Result<()> {
    // Without such a device, LVM need not even be installed.
    let devices = std::fs::read_dir("/sys/class/block").into_iter().flatten().flatten();
    let mut names =
        devices.filter_map(|device| std::fs::read_to_string(device.path().join("dm/name")).ok());
    if names.any(|name| name.contains(TAG)) {
        remove(&format!("lv_tags={{{TAG}}}"))
    } else {
        Ok(())
    }
}

fn remove(selection: &str) -> Result<()> {
    // udev opens a new device for a moment, and LVM removes none that is open.
    let attempt = || lvm(&["lvremove", "--yes", "--select", selection]).map(drop);
    attempt().or_else(|_| {
        std::thread::sleep(Duration::from_secs(2));
        attempt()
    })
}

fn lvm(words: &[&str]) -> Result<String> {
    let failed = |source| Error::System { action: format!("run `lvm {}`", words[0]), source };
    let output = Command::new("lvm").args(words).stdin(Stdio::null()).output().map_err(failed)?;
    if !output.status.success() {
        return Err(failed(io::Error::other(format!(
            "{:?}",
            String::from_utf8_lossy(&output.stderr).trim()
        ))));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

/// One line of `lvs`, split into its fields.
fn describe(fields: &str, volume: &str) -> Result<Vec<String>> {
    Ok(lvm(&["lvs", "--noheadings", "--separator", ",", "--options", fields, volume])?
        .split(',')
        .map(String::from)
        .collect())
}

fn logical_volume(device: &Known) -> Option<String> {
    device.attribute("dm/uuid").filter(|uuid| uuid.starts_with("LVM-"))?;
    Some(format!("/dev/mapper/{}", device.attribute("dm/name")?))
}

pub(super) fn check(mount: &Mount, rate: u64, control: &Control) -> Result<Outcome> {
    let root = mount.root()?;
    let Some(origin) = root.known_device()?.as_ref().and_then(logical_volume) else {
        return Ok(Outcome::not_covered(
            "this kernel has no online scrub, and the file system is not on a logical volume",
        ));
    };
    if root.geometry.devices().count() > 1 {
        return Ok(Outcome::not_covered(
            "this kernel has no online scrub, and one snapshot cannot hold several devices",
        ));
    }
    drop(root);
    let [group, volume, pool] = &describe("vg_name,lv_name,pool_lv", &origin)?[..] else {
        return Ok(Outcome::not_covered(
            "this kernel has no online scrub, and LVM does not list the volume",
        ));
    };
    let name = format!("{TAG}_{volume}");
    let this_snapshot = format!("lv_tags={{{TAG}}} && vg_name=\"{group}\" && lv_name=\"{name}\"");
    remove(&this_snapshot)?;

    let room =
        if pool.is_empty() { ["--extents", "10%ORIGIN"] } else { ["--setactivationskip", "n"] };
    let origin = format!("{group}/{volume}");
    let made = lvm(&[
        "lvcreate",
        "--snapshot",
        "--addtag",
        TAG,
        room[0],
        room[1],
        "--name",
        &name,
        &origin,
    ]);
    let outcome = made.and_then(|_| check_snapshot(&format!("{group}/{name}"), rate, control));
    match (outcome, remove(&this_snapshot)) {
        (Ok(mut outcome), Err(error)) => {
            outcome
                .findings
                .push(format!("the snapshot {group}/{name} could not be removed: {error}"));
            Ok(Outcome { verdict: outcome.verdict.max(Verdict::Unknown), ..outcome })
        }
        (outcome, removed) => removed.and(outcome),
    }
}

fn check_snapshot(snapshot: &str, rate: u64, control: &Control) -> Result<Outcome> {
    let failed =
        |source| Error::System { action: format!("check the snapshot {snapshot}"), source };
    let record =
        |progress: xfs_ondisk::check::Progress| control.record(progress.done, progress.total);
    let device = describe("lv_dm_path", snapshot)?.concat();
    let check = |devices| {
        Check::new(devices).threads(1).rate(rate).progress(&record).cancel_on(&control.stop).run()
    };
    let report = Devices::open(device).and_then(check);
    if control.stop.load(Relaxed) {
        return Err(Error::Cancelled);
    }
    // A snapshot that runs out of room fails every read, and that must not pass for damage. The fifth
    // of a volume's attributes is `a` for as long as it is active and valid.
    if describe("lv_attr", snapshot)?.concat().chars().nth(4) != Some('a') {
        return Err(failed(io::Error::other(
            "it has run out of room, because too much was written meanwhile",
        )));
    }
    let report = report.map_err(|error| failed(io::Error::other(error)))?;
    let damage = report.findings.iter().filter(|finding| finding.severity == Severity::Damage);
    let findings = damage.map(|it| format!("damage [{}]: {}: {}", it.code, it.place, it.message));
    let findings = findings
        .chain(report.losses.iter().map(ToString::to_string))
        .chain(report.not_checked.iter().map(ToString::to_string));
    let verdict = Verdict::from(report.verdict);
    Ok(Outcome {
        verdict,
        findings: findings.collect(),
        ending: if verdict == Verdict::Unknown { Ending::Failed } else { Ending::Complete },
    })
}
