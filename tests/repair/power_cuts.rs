//! The power fails at any moment of a repair or an undo, on disks that drop and reorder what was not flushed.

use crate::{open, without_inode};
use std::collections::BTreeMap;
use std::path::PathBuf;
use xfs_health_dev::{Cut, Image, Machine, describe_files, repair, setting};
use xfs_ondisk::check::Verdict;
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::format::{Features, Group};
use xfs_ondisk::repair::{Repair, Undo};
use xfs_ondisk::{Check, Volume};

/// A repair that has run to its end, with all of its writes recorded.
struct Unbroken {
    before: [Option<Image>; 3],
    machine: Machine,
    files: BTreeMap<PathBuf, String>,
}

fn damaged_machines() -> Vec<(&'static str, Machine)> {
    let (mut headless, volume) = open("tiny/default");
    let geometry = volume.geometry();
    let with_blocks =
        xfs_health_dev::inodes_by_path(&volume).into_values().map(|it| volume.file(it).unwrap());
    let directory = with_blocks
        .filter(|it| it.entries().is_ok())
        .max_by_key(|it| it.extents(Fork::Data).unwrap().len())
        .unwrap();
    headless.write(geometry.inode_offset(directory.number()), &[0; 512]);
    headless.write(geometry.group_offset(Group::Ag(0), 0), &[0; 4096]);
    let mut blank_log = Image::named("tiny/least.log");
    blank_log.write(0, &vec![0; blank_log.size as usize]);
    let mut realtime = Image::named("tiny/metadir-realtime.rt");
    realtime.write(8, b"x");
    vec![
        // Without parent pointers, its names come from the very blocks that the repair gives up.
        ("a lost directory", Machine::named("", without_inode("rhel8-tight", "/dir-leaf"))),
        ("a lost directory and no headers", Machine::named("", headless)),
        ("a crash", Machine::named("", Image::named("tiny/crashed.img"))),
        ("a crash of version 4", Machine::named("", Image::named("tiny/crashed-v4.img"))),
        (
            "a lost external log",
            Machine::new([Some(without_inode("tiny/least", "/")), Some(blank_log), None]),
        ),
        (
            "a realtime superblock",
            Machine::new([Some(open("tiny/metadir-realtime").0), None, Some(realtime)]),
        ),
    ]
}

impl Unbroken {
    fn new(story: &str, machine: Machine) -> Self {
        let before = machine.images();
        let machine = repair(machine, story).unwrap().machine;
        Self { before, files: describe_files(machine.devices()), machine }
    }

    fn is_unchanged_finished_or_marked(&self, machine: &Machine) -> bool {
        let is_marked = |volume: Volume| {
            volume.primary_error().is_none()
                && (volume.geometry().has(Features::NEEDS_REPAIR)
                    || volume.superblock().in_progress != 0)
        };
        machine.has_same_bytes(&self.before)
            || machine.has_same_bytes(&self.machine.images())
            || Volume::open(machine.devices()).is_ok_and(is_marked)
                && Check::new(machine.devices())
                    .threads(1)
                    .list_losses(false)
                    .run()
                    .unwrap()
                    .verdict
                    == Verdict::Damaged
    }

    fn judge(&self, Cut { machine, undo_file }: Cut) -> Result<(), String> {
        if !self.is_unchanged_finished_or_marked(&machine) {
            return Err("it is half changed, and would mount".into());
        }
        let undone = Machine::new(machine.images());
        let undo = Undo::new(undo_file).and_then(|undo| undo.apply(&undone.devices()));
        if !undone.has_same_bytes(&self.before) {
            return Err(format!("the undo has not restored it: {undo:?}"));
        }
        let plan = Repair::new(machine.devices()).plan().map_err(|error| error.to_string())?;
        plan.apply(machine.new_undo_file()).unwrap();
        let is_healthy =
            Check::new(machine.devices()).threads(1).run().unwrap().verdict == Verdict::Healthy;
        if is_healthy && describe_files(machine.devices()) == self.files {
            Ok(())
        } else {
            Err("a second repair ends with other files".into())
        }
    }

    /// Tries the moments just before each flush, when most is in the caches, and some others.
    fn first_failure(&self, ignored: Option<usize>, tries: u64) -> Option<String> {
        let end = self.machine.events();
        let mut random = fastrand::Rng::with_seed(0);
        (0..tries).find_map(|_| {
            let moments = self.machine.flushes().into_iter().chain([random.usize(..end), end]);
            moments.filter(|&moment| ignored.is_none_or(|flush| moment > flush)).find_map(
                |moment| {
                    let cut = self.machine.cut(moment, ignored, &mut random);
                    let is_lost =
                        moment == end && !cut.machine.has_same_bytes(&self.machine.images());
                    let outcome = if is_lost {
                        Err("it had returned, and is not finished".into())
                    } else {
                        self.judge(cut)
                    };
                    outcome.err().map(|why| format!("after {moment} of {end}: {why}"))
                },
            )
        })
    }
}

#[test]
fn a_cut_at_any_moment_of_a_repair_is_safe() {
    for (story, machine) in damaged_machines() {
        assert_eq!(
            Unbroken::new(story, machine).first_failure(None, setting("CUTS", 3)),
            None,
            "{story}"
        );
    }
}

#[test]
fn every_flush_is_needed() {
    let (story, machine) = damaged_machines().remove(0);
    let unbroken = Unbroken::new(story, machine);
    let flushes = unbroken.machine.flushes();
    assert_eq!(flushes.len(), 5);
    for flush in flushes {
        assert!(
            unbroken.first_failure(Some(flush), 40).is_some(),
            "the test passes without the flush at {flush}"
        );
    }
}

#[test]
fn a_cut_at_any_moment_of_an_undo_is_safe() {
    let mut random = fastrand::Rng::with_seed(0);
    for (story, machine) in damaged_machines() {
        let unbroken = Unbroken::new(story, machine);
        let undoing = Machine::new(unbroken.machine.images());
        Undo::new(unbroken.machine.undo_file()).unwrap().apply(&undoing.devices()).unwrap();
        for moment in undoing.flushes().repeat(setting("CUTS", 2) as usize) {
            let cut = Cut {
                undo_file: unbroken.machine.undo_file(),
                ..undoing.cut(moment, None, &mut random)
            };
            assert_eq!(unbroken.judge(cut), Ok(()), "{story}, after {moment}");
        }
    }
}
