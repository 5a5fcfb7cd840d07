//! The host's half of `tests/soak/crashes`.
//!
//! - `cut WRITES COPIES` checks many crashes, and lays some end to end for the kernel to mount.
//! - `compare WRITES COPIES` holds our replay against what it made of them, and prints the digests.

use std::collections::BTreeMap;
use std::io::Read;
use std::process::ExitCode;
use std::sync::Arc;
use xfs_health_dev::{Recording, describe_tree, devices_in_slot, setting};
use xfs_ondisk::check::Verdict;
use xfs_ondisk::format::Code;
use xfs_ondisk::log::{Log, Replay};
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::{Check, Volume};

fn main() -> ExitCode {
    let [_, step, writes, copies] = &std::env::args().collect::<Vec<_>>()[..] else {
        panic!("see tests/soak/crashes")
    };
    let recording = Recording::parse(used_part(writes));
    let faults = if step == "cut" { cut(&recording, copies) } else { compare(&recording, copies) };
    ExitCode::from(u8::from(faults > 0))
}

/// The file is far longer than the recording in it, and is cut down to that.
fn used_part(path: &str) -> Vec<u8> {
    let file = std::fs::File::options().read(true).write(true).open(path).unwrap();
    let allocated = std::os::unix::fs::MetadataExt::blocks(&file.metadata().unwrap()) * 512;
    let mut bytes = Vec::new();
    (&file).take(allocated + (1 << 20)).read_to_end(&mut bytes).unwrap();
    file.set_len(bytes.len() as u64).unwrap();
    bytes
}

fn mounted() -> usize {
    setting("MOUNTED", 40) as usize
}

fn cut(recording: &Recording, copies: &str) -> u32 {
    let mut seen = BTreeMap::<String, u32>::new();
    let mut faults = 0;
    recording.for_each_crash(setting("CRASHES", 400) as usize, |crash| {
        let report = Check::new(crash.devices()).run().unwrap();
        if report.verdict != Verdict::Healthy {
            faults += 1;
            eprintln!("after write {}, {:?}:\n{report}", crash.write, crash.tear);
        }
        let volume = Volume::open(crash.devices()).unwrap();
        let log = Log::open(&volume).unwrap();
        let replay = Replay::run(&volume).unwrap();
        let sectors = volume.geometry().log_blocks * (volume.geometry().block_size / 512);
        let mut records = log.records().map(Result::unwrap);
        let traits = [
            ("crashes", true),
            ("straddling", records.any(|it| it.lsn.sector() + it.header.sectors() > sectors)),
            ("torn", replay.summary().torn_records > 0),
            ("grown", replay.volume().geometry().data_blocks != volume.geometry().data_blocks),
        ];
        let intents = replay.summary().unfinished.iter().map(|intent| format!("{:?}", intent.kind));
        let warnings = report.findings.iter().map(|it| format!("{:?} {}", it.severity, it.code));
        let traits = traits.into_iter().filter(|(_, has)| *has).map(|(name, _)| name.to_owned());
        for name in traits.chain(intents).chain(warnings).collect::<std::collections::BTreeSet<_>>()
        {
            *seen.entry(name).or_default() += 1;
        }
    });
    eprintln!("{faults} not healthy, among {seen:?}");
    let copies = std::fs::File::create(copies).unwrap();
    let mut end = 0;
    recording.for_each_crash(mounted(), |crash| {
        crash.disk.save_into(&copies, end);
        end += Recording::DISK;
    });
    faults
}

fn compare(recording: &Recording, copies: &str) -> u32 {
    let copies = Arc::new(FileDevice::open(copies).unwrap());
    let mut slot = 0;
    let mut compared = 0;
    let mut faults = 0;
    recording.for_each_crash(mounted(), |crash| {
        let kernels = Volume::open(devices_in_slot(copies.clone(), slot)).unwrap();
        let ours = Replay::run(&Volume::open(crash.devices()).unwrap()).unwrap();
        slot += 1;
        if !kernels.log_state().unwrap().clean {
            let findings = Check::new(crash.devices()).run().unwrap().findings;
            let was_warned = findings.iter().any(|finding| finding.code == Code::BadLog);
            faults += u32::from(!was_warned);
            eprintln!(
                "after write {}: the kernel refused it; we had warned: {was_warned}",
                crash.write
            );
        } else if ours.summary().unfinished.is_empty() {
            let expected = describe_tree(&kernels);
            let found = describe_tree(ours.volume());
            println!("{}\t{:08x}", crash.write, crc32c::crc32c(expected.concat().as_bytes()));
            compared += 1;
            if expected != found {
                faults += 1;
                let first = expected.iter().zip(&found).find(|(expected, found)| expected != found);
                eprintln!("after write {}: the kernel's and ours: {first:#?}", crash.write);
            }
        }
    });
    eprintln!("{slot} mounted by the kernel; {compared} with no intent compared; {faults} differ");
    faults
}
