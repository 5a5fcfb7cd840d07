//! What each fuzz target does with its input. `tests/hostile.rs` runs the same on seeded inputs.

use crate::Disaster;
use crate::{Crashed, Image, Mutant, Size};
use std::collections::BTreeMap;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::{Arc, Mutex};
use xfs_ondisk::check::{Report, Verdict};
use xfs_ondisk::db::{Inspector, Kind, Session};
use xfs_ondisk::format::inode::{FileType, Fork};
use xfs_ondisk::metadump::{DirtyLog, Dump, Version};
use xfs_ondisk::rescue::Rescue;
use xfs_ondisk::volume::Section;
use xfs_ondisk::{Check, Devices, Volume};

/// Parses and prints each changed structure, as its own type and as one other.
pub fn blocks(size: Size, input: &[u8]) {
    const OTHERS: [Kind; 8] = [
        Kind::Directory,
        Kind::Attributes,
        Kind::Inode,
        Kind::DataMap,
        Kind::ReverseMaps,
        Kind::Symlink,
        Kind::Superblock,
        Kind::Quota,
    ];
    let mutant = Mutant::new(size, input);
    let Ok(inspector) = Inspector::open(mutant.devices()) else { return };
    let other = OTHERS[input.len() % OTHERS.len()];
    for (target, kind) in
        mutant.targets.last().iter().flat_map(|target| [(target, target.kind), (target, other)])
    {
        let Ok(object) = inspector.at(Section::Data, target.offset, kind) else { continue };
        _ = object.fault();
        for field in object.fields("").unwrap_or_default() {
            assert!(
                field.bit_offset + field.bits <= object.bytes().len() * 8,
                "{field:?} is outside its {kind:?}"
            );
        }
        let Some(file) = object.inode().and_then(|inode| inspector.volume().file(inode).ok())
        else {
            continue;
        };
        _ = (
            file.entries(),
            file.attributes(),
            file.link_target(),
            file.read_at(0, &mut [0; 4096]),
        );
    }
}

/// The whole check. What it calls healthy must be readable, and what is unchanged must be healthy.
pub fn check(size: Size, input: &[u8]) {
    let mutant = Mutant::new(size, input);
    let report = Check::new(mutant.devices()).threads(1).run();
    if report.as_ref().is_ok_and(|report| report.verdict == Verdict::Healthy) {
        let volume = Volume::open(mutant.devices()).expect("it is healthy");
        // Damage to the unmount record makes the log dirty, and its replay can undo other damage.
        let replay = xfs_ondisk::log::Replay::run(&volume).expect("it is healthy");
        read_all_metadata(replay.volume()).expect("it is healthy");
    } else {
        assert!(!mutant.is_unchanged(), "a sound image is condemned: {report:?}");
    }
}

/// Walks all files as a user of the reader would, which shares none of the check's conclusions.
fn read_all_metadata(volume: &Volume) -> xfs_ondisk::Result<()> {
    let mut seen = BTreeSet::from([volume.root()]);
    let mut waiting = vec![volume.root()];
    while let Some(inode) = waiting.pop() {
        let file = volume.file(inode)?;
        file.attributes()?;
        match file.file_type() {
            FileType::Directory => {
                let children = file.entries()?.into_iter().map(|entry| entry.inode);
                waiting.extend(children.filter(|&child| seen.insert(child)));
            }
            FileType::Symlink => _ = file.link_target()?,
            _ => _ = file.extents(Fork::Data)?,
        }
    }
    Ok(())
}

/// Replays and checks a crashed disk. Each four bytes of `input` change a byte of a record, whose
/// checksum is then made right. The bytes are near the start of an operation, where its fields are.
pub fn log(size: Size, input: &[u8]) {
    let Some((&sample, edits)) = input.split_first() else { return };
    let samples = match size {
        Size::Least | Size::Tiny => Crashed::tiny_samples(),
        Size::Full => Crashed::samples(),
    };
    let mut crashed = samples[usize::from(sample) % samples.len()].clone();
    for edit in edits.chunks_exact(4) {
        let record = crashed.records[usize::from(edit[0]) % crashed.records.len()].clone();
        let mut starts = vec![record.header];
        let mut next = record.body.start;
        while next + 12 <= record.body.end && starts.len() < 256 {
            starts.push(next);
            let length = crashed.image.bytes(next + 4, 4).try_into().map_or(0, u32::from_be_bytes);
            next += 12 + u64::from(length);
        }
        crashed
            .flip(starts[usize::from(edit[1]) % starts.len()] + u64::from(edit[2] % 112), edit[3]);
        crashed.reseal(&record);
    }
    let report = Check::new(crashed.devices()).threads(1).run().unwrap();
    assert!(edits.len() >= 4 || report.verdict == Verdict::Healthy, "{report}");
    let obstacle = report.replay.as_ref().and_then(|replay| replay.obstacle.as_ref());
    assert!(obstacle.is_none() || report.verdict != Verdict::Healthy, "{report}");
    assert!(
        obstacle.is_none_or(|it| !it.is_damage()) || report.verdict == Verdict::Damaged,
        "{report}"
    );
}

/// Dumps a damaged image, and checks the dump. It must not come out healthy if its source is not.
pub fn dump(size: Size, input: &[u8]) {
    let mutant = Mutant::new(size, input);
    let Ok(volume) = Volume::open(mutant.devices()) else { return };
    let mut file = Sparse(Image::empty(), 0);
    // Format 2 copies an external log, which takes ten times as long as all the rest.
    let is_v2 = input.len().is_multiple_of(if matches!(size, Size::Full) { 2 } else { 29 });
    let version = if is_v2 { Version::V2 } else { Version::V1 };
    if Dump::new(&volume).version(version).dirty_log(DirtyLog::Keep).write_to(&mut file).is_err() {
        return;
    }
    let check = |devices| Check::new(devices).threads(1).run();
    let is_healthy = |report: &Report| report.verdict == Verdict::Healthy;
    let copy = Devices::detect(file.0).map(|copy| if is_v2 { copy } else { mutant.beside(copy) });
    if copy.and_then(check).as_ref().is_ok_and(is_healthy) {
        let source = check(mutant.devices());
        assert!(source.as_ref().is_ok_and(is_healthy), "the dump hides: {source:?}");
    } else {
        assert!(!mutant.is_unchanged(), "the dump of a sound image is not healthy");
    }
}

/// Most of a dump is a blank log, which need not take memory.
struct Sparse(Image, u64);

impl std::io::Write for Sparse {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.write(self.1, bytes);
        self.1 += bytes.len() as u64;
        self.0.size = self.1;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Reads a metadump whose own headers are damaged.
pub fn dump_file(input: &[u8]) {
    static DUMPS: OnceLock<[Vec<u8>; 2]> = OnceLock::new();
    let dumps = DUMPS.get_or_init(|| {
        let volume = Volume::open(Devices::new(Image::named("tiny/default.img"))).unwrap();
        [Version::V1, Version::V2].map(|version| {
            let mut bytes = Vec::new();
            Dump::new(&volume).version(version).write_to(&mut bytes).unwrap();
            bytes.truncate(3 << 15);
            bytes
        })
    });
    let mut bytes = dumps[input.len() % 2].clone();
    for &[b0, b1, value] in input.as_chunks().0 {
        // The indices of format 1 start every 32 KiB.
        let at = usize::from(u16::from_le_bytes([b0, b1]));
        bytes[at % 3 * (1 << 15) + at / 3 % 2200] = value;
    }
    bytes.truncate(
        input.first().map_or(0, |&length| usize::from(length) * 512 + input.len() % 64 / 2 * 12),
    );
    if let Ok(devices) = Devices::detect(bytes) {
        let report = Check::new(devices).threads(1).run();
        assert!(
            !report.is_ok_and(|report| report.verdict == Verdict::Healthy),
            "a part of a dump is healthy"
        );
    }
}

/// Output that ends like a closed pipe.
struct Limited(usize);

impl std::io::Write for Limited {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0 = self.0.checked_sub(bytes.len()).ok_or(std::io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Runs command lines on an image in memory. What precedes a NUL byte damages it first.
pub fn commands(size: Size, input: &[u8]) {
    let split = input.iter().position(|&byte| byte == 0).map_or(0, |at| at + 1);
    let (damage, script) = input.split_at(split);
    let editor = crate::editor(Mutant::new(size, damage).image);
    let Ok(inspector) = editor.inspect() else { return };
    let mut session = Session::new(inspector, Limited(1 << 20))
        .expert(editor)
        .confined()
        .json(input.len().is_multiple_of(4));
    // These go through the whole log, or make millions of names, which is slow and shows nothing.
    let is_allowed = |line: &&[u8]| {
        ["logformat", "metadump", "hashcoll", "uuid "]
            .iter()
            .all(|word| !line.windows(word.len()).any(|part| part == word.as_bytes()))
    };
    for line in script.split(|byte| b"\n;".contains(byte)).filter(is_allowed).take(12) {
        let before = session.current().map(|object| (object.offset(), object.kind()));
        if session.run(line).is_err()
            && !session.has_quit()
            && !line.trim_ascii().starts_with(b"push")
        {
            assert_eq!(
                before,
                session.current().map(|object| (object.offset(), object.kind())),
                "a failed command moved"
            );
        }
        session.completions(&String::from_utf8_lossy(line));
    }
}

/// Explores a damaged partition table, volume group or qcow2 image, and reads the ends of each part.
pub fn disk(input: &[u8]) {
    let opened = xfs_ondisk::disk::Options::new().open_device(crate::disks::mutant(input), None);
    for part in opened.iter().flat_map(|disk| disk.parts()) {
        assert!(!part.to_string().contains(char::is_control), "{part:?}");
        let Ok(device) = part.device() else { continue };
        assert_eq!(device.size(), part.size);
        for offset in [0, part.size / 2, part.size.saturating_sub(5000)] {
            _ = device.read_at(offset, &mut [0; 5000]);
        }
        assert!(device.read_at(part.size, &mut [0]).is_err());
    }
}

/// Reads any text as a ddrescue map.
pub fn bad_map(input: &[u8]) {
    let Ok(map) = xfs_ondisk::disk::BadMap::read(input) else { return };
    let bad = map.bad_ranges(1 << 40);
    assert!(
        bad.iter().all(|range| !range.is_empty())
            && bad.windows(2).all(|it| it[0].end < it[1].start)
    );
}

/// Rescues a damaged image, and sees that nothing appears beside the folder.
pub fn rescue(size: Size, input: &[u8]) {
    let outer = tempfile::tempdir_in("/dev/shm").unwrap();
    let rescued =
        Rescue::new(Mutant::new(size, input).devices()).into_folder(outer.path().join("in"));
    assert!(outer.path().read_dir().unwrap().all(|entry| entry.unwrap().file_name() == "in"));
    assert!(!matches!(rescued, Err(xfs_ondisk::Error::Write(_))), "{rescued:?}");
}

/// Rescues an image whose checksums show its damage. Every file must be as it was or be listed, and the check must list the same.
pub fn rescue_after_disaster(size: Size, input: &[u8]) {
    static SOUND: Mutex<BTreeMap<&str, Arc<BTreeMap<PathBuf, String>>>> =
        Mutex::new(BTreeMap::new());
    let run = |devices| {
        let folder = tempfile::tempdir_in("/dev/shm").unwrap();
        Rescue::new(devices)
            .into_folder(folder.path())
            .map(|outcome| (outcome, crate::describe_folder(folder.path())))
    };
    let disaster = Disaster::new(size, input);
    let (original, story) = (disaster.original, disaster.story.join(", "));
    let sound = SOUND
        .lock()
        .unwrap()
        .entry(original.name)
        .or_insert_with(|| run(original.devices()).unwrap().1.into())
        .clone();
    let report = Check::new(disaster.devices()).threads(1).run();
    let Ok((outcome, found)) = run(disaster.devices()) else {
        return assert!(
            !report.is_ok_and(|it| it.covered.allocation_groups > 0),
            "{story}: it can be checked, but not rescued"
        );
    };
    original.assert_same_or_listed([&sound, &found], &outcome.losses, &story);
    if let Ok(report) = report {
        assert_eq!(report.losses, outcome.losses, "{story}");
    }
}

/// Repairs a damaged image. It must end healthy, or be refused with nothing written.
pub fn repair(size: Size, input: &[u8]) {
    let mutant = Mutant::new(size, input);
    let is_unchanged = mutant.is_unchanged();
    match crate::repair(crate::Machine::named(mutant.name, mutant.image), mutant.name) {
        Ok(repaired) => {
            assert!(!is_unchanged || repaired.summary.actions.is_empty(), "{}", repaired.summary)
        }
        Err(error) => {
            let has_no_plan = matches!(
                error,
                xfs_ondisk::Error::Hindered { reason: xfs_ondisk::Hindrance::NoPlan, .. }
            );
            let needs_a_plan = is_unchanged || has_no_plan && crate::setting("EVERY_PLAN", 0) == 1;
            assert!(!needs_a_plan, "{}: {error}", mutant.name)
        }
    }
}

/// Repairs an image whose checksums show its damage. Every file must be as it was, or be listed.
pub fn repair_after_disaster(size: Size, input: &[u8]) {
    static SOUND: Mutex<BTreeMap<&str, Arc<BTreeMap<PathBuf, String>>>> =
        Mutex::new(BTreeMap::new());
    let disaster = Disaster::new(size, input);
    let (original, story) = (disaster.original, disaster.story.join(", "));
    let sound = SOUND
        .lock()
        .unwrap()
        .entry(original.name)
        .or_insert_with(|| crate::describe_files(original.devices()).into())
        .clone();
    match crate::repair(crate::Machine::named(original.name, disaster.image.clone()), &story) {
        Ok(repaired) => original.assert_same_or_listed(
            [&sound, &crate::describe_files(repaired.machine.devices())],
            &repaired.summary.losses,
            &story,
        ),
        Err(error) => assert!(Volume::open(disaster.devices()).is_err(), "{story}: {error}"),
    }
}
