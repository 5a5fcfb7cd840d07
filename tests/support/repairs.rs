//! A repair, with all that must hold of any.

use crate::{Machine, inodes_by_path};
use std::collections::BTreeMap;
use std::path::PathBuf;
use xfs_ondisk::check::Verdict;
use xfs_ondisk::format::inode::{FileType, Fork};
use xfs_ondisk::repair::{Repair, Summary, Undo};
use xfs_ondisk::{Check, Devices, Volume};

pub struct Repaired {
    pub summary: Summary,
    pub machine: Machine,
}

/// The result must be healthy, and the undo file must bring every byte back. A refusal must write nothing.
pub fn repair(machine: Machine, story: &str) -> xfs_ondisk::Result<Repaired> {
    let before = machine.images();
    let plan = Repair::new(machine.devices()).plan();
    assert_eq!(machine.events(), 0, "{story}: the plan has written");
    let plan = plan?;
    plan.apply(machine.new_undo_file()).unwrap_or_else(|error| panic!("{story}: {error}"));
    let report = Check::new(machine.devices()).threads(1).run().unwrap();
    assert!(
        report.verdict == Verdict::Healthy && report.replay.is_none(),
        "{story}: {}\n{report}",
        plan.summary()
    );
    assert_eq!(plan.is_empty(), machine.events() == 0, "{story}");
    if !plan.is_empty() {
        let copy = Machine::new(machine.images());
        Undo::new(machine.undo_file())
            .and_then(|undo| undo.apply(&copy.devices()))
            .unwrap_or_else(|error| panic!("{story}: {error}"));
        assert!(copy.has_same_bytes(&before), "{story}: the undo is not exact");
    }
    Ok(Repaired { summary: plan.summary().clone(), machine })
}

/// What a user can see of each file, but for the time of its last change. The contents count as their checksum.
pub fn describe_files(devices: Devices) -> BTreeMap<PathBuf, String> {
    let volume = Volume::open(devices).unwrap();
    let block = u64::from(volume.geometry().block_size);
    let describe = |inode| {
        let file = volume.file(inode).unwrap();
        let (kind, core) = (file.file_type(), *file.inode().core());
        let mut attributes: Vec<_> = file
            .attributes()
            .unwrap()
            .into_iter()
            .map(|it| (it.namespace as u8, it.name, crc32c::crc32c(&it.value)))
            .collect();
        attributes.sort();
        let body = match kind {
            FileType::Directory => String::new(),
            FileType::Symlink => file.link_target().unwrap().to_string(),
            FileType::Regular => {
                let written =
                    file.extents(Fork::Data).unwrap().into_iter().filter(|it| !it.unwritten);
                let sum = written.flat_map(|it| it.file_block..it.file_end()).fold(
                    0,
                    |sum: u32, number| {
                        let mut bytes = vec![0; block as usize];
                        let length = file.read_at(number * block, &mut bytes).unwrap();
                        sum.wrapping_add(crc32c::crc32c_append(number as u32, &bytes[..length]))
                    },
                );
                format!("{} {sum}", core.size)
            }
            _ => format!("{:?}", file.inode().device()),
        };
        format!(
            "{kind:?} {:o} {} {} {} {body} {attributes:?}",
            core.mode.get(),
            core.uid,
            core.gid,
            core.modified
        )
    };
    inodes_by_path(&volume).into_iter().map(|(path, inode)| (path, describe(inode))).collect()
}
