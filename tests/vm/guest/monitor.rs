//! Each kind of event, provoked on the kernel and decoded by the library.

use crate::lab::{Fs, try_sh};
use std::time::{Duration, SystemTime};
use xfs_health::monitor::{Condition, EventKind, FileOperation, Monitor, ShutdownReasons};
use xfs_health::scrub::AgCheck;
use xfs_health::{Ag, AgParts, Device, Errno, InodeParts, Parts, Sector, SectorRange};

/// Skips events until one that `wanted` accepts.
#[track_caller]
fn expect(monitor: &mut Monitor, wanted: impl Fn(EventKind) -> bool) {
    let mut skipped = Vec::new();
    while let Some(event) = monitor.next_timeout(Duration::from_secs(20)).unwrap() {
        if wanted(event.kind) {
            return assert!(
                SystemTime::now().duration_since(event.time).unwrap() < Duration::from_secs(120)
            );
        }
        skipped.push(event.kind);
    }
    panic!("the event did not come; these did: {skipped:?}");
}

#[test]
fn running_shutdown_and_unmount() {
    let fs = Fs::new("");
    let other = Fs::new("");
    let mut monitor = fs.mount().monitor().start().unwrap();
    assert_eq!(monitor.try_next().unwrap().unwrap().kind, EventKind::Running);
    assert_eq!(monitor.try_next().unwrap(), None);
    assert_eq!(monitor.next_timeout(Duration::from_millis(50)).unwrap(), None);
    assert!(monitor.covers(std::fs::File::open(&fs.dir).unwrap()).unwrap());
    assert!(!monitor.covers(std::fs::File::open(&other.dir).unwrap()).unwrap());
    fs.sh("xfs_io -x -c shutdown .");
    fs.unmount();
    let rest: Vec<EventKind> = monitor.by_ref().map(|event| event.unwrap().kind).collect();
    assert!(
        matches!(rest[..], [EventKind::Shutdown { reasons }, EventKind::Unmount] if reasons.contains(ShutdownReasons::FORCED)),
        "{rest:?}"
    );
    assert!(monitor.has_ended());
}

#[test]
fn sick_healthy_and_corrupt() {
    let fs = Fs::new("");
    fs.sh("mkdir dir; cd dir; touch $(seq 100)");
    let directory = fs.inode("dir");
    fs.db("agf 2; addr refcntroot; fuzz -d magic ones; path /dir; dblock 0; fuzz -d bhdr.hdr.magic ones");
    let mut monitor = fs.mount().monitor().start().unwrap();
    let event = |condition, parts| move |kind| kind == EventKind::Metadata { condition, parts };
    assert!(std::fs::read_dir(fs.path("dir")).unwrap().any(|entry| entry.is_err()));
    expect(
        &mut monitor,
        event(Condition::Sick, Parts::Inode { inode: directory, parts: InodeParts::DIRECTORY }),
    );

    drop(monitor);
    let mut monitor = fs.mount().monitor().verbose(true).start().unwrap();
    let refcounts = Parts::Ag { group: Ag(2), parts: AgParts::REFCOUNTS };
    fs.mount().scrub(Ag(2)).check(AgCheck::Refcounts).run().unwrap();
    expect(&mut monitor, event(Condition::Corrupt, refcounts));
    fs.mount().scrub(Ag(2)).repair(AgCheck::Refcounts).run().unwrap();
    expect(&mut monitor, event(Condition::Healthy, refcounts));
}

#[test]
fn lost() {
    let fs = Fs::new("");
    let mount = fs.mount();
    let mut monitor = mount.monitor().verbose(true).start().unwrap();
    let one_event =
        |number: u32| mount.scrub(Ag(number % 4)).check(AgCheck::Agi).run().map(drop).unwrap();
    (0..700).for_each(one_event);
    let queued = std::iter::from_fn(|| monitor.try_next().unwrap()).count() as u64;
    one_event(0);
    expect(&mut monitor, |kind| kind == EventKind::Lost { count: 701 - queued });
}

#[test]
fn media_and_file_errors() {
    let fs = Fs::new("");
    fs.sh("xfs_io -f -c 'pwrite -q 0 64k' -c fsync file; echo 3 >/proc/sys/vm/drop_caches");
    let (file, bad) = (fs.inode("file"), fs.first_sector("file", "") + 16);
    fs.disk.fail(Some(bad..bad + 1));
    let mut monitor = fs.mount().monitor().start().unwrap();
    let hits = |wanted: FileOperation| {
        move |kind| match kind {
            EventKind::FileError { operation, inode, offset, length, error } => {
                (operation, inode, error) == (wanted, file, Errno(libc::EIO))
                    && (offset..offset + length).contains(&8192)
            }
            _ => false,
        }
    };
    assert!(
        fs.mount().verify_media(Device::Data).report(true).scan().all(|bad| bad.unwrap().reported)
    );
    expect(&mut monitor, |kind| {
        kind == EventKind::MediaError {
            range: SectorRange::new(Device::Data, Sector(bad)..Sector(bad + 1)),
        }
    });
    expect(&mut monitor, hits(FileOperation::DataLost));
    assert_eq!(
        monitor.next_timeout(Duration::from_millis(300)).unwrap(),
        None,
        "only the one block is declared lost"
    );

    let provocations = [
        ("-c 'pread 8k 4k'", FileOperation::BufferedRead),
        ("-d -c 'pread 8k 4k'", FileOperation::DirectRead),
        ("-d -c 'pwrite 8k 4k'", FileOperation::DirectWrite),
        ("-c 'pwrite 8k 4k' -c fsync", FileOperation::BufferedWrite),
    ];
    for (commands, operation) in provocations {
        assert_ne!(try_sh(format!("xfs_io {commands} {}/file", fs.dir)).0, 0, "{commands}");
        expect(&mut monitor, hits(operation));
    }
}

#[test]
fn the_stream_wakes_for_each_event_and_ends_after_the_unmount() {
    let fs = Fs::new("");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let mut events = fs.mount().monitor().verbose(true).start().unwrap().into_stream().unwrap();
        let mut next = async |seconds| {
            let event = tokio::time::timeout(Duration::from_secs(seconds), events.recv()).await;
            event.map(|event| event.map(|event| event.unwrap().kind)).ok()
        };
        assert_eq!(next(20).await, Some(Some(EventKind::Running)));
        assert_eq!(next(1).await, None, "nothing has happened");
        // The events come while the runtime sleeps.
        let script = format!("sleep 1; xfs_io -x -c shutdown {0}; sleep 1; umount {0}", fs.dir);
        let ending = std::thread::spawn(|| crate::lab::sh(script));
        assert!(matches!(next(60).await, Some(Some(EventKind::Shutdown { .. }))));
        assert_eq!(next(60).await, Some(Some(EventKind::Unmount)));
        assert_eq!([next(20).await, next(20).await], [Some(None); 2]);
        ending.join().unwrap();
    });
}

#[test]
fn no_event_is_missed_while_another_monitor_is_read() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    let fs = Fs::new("");
    let other = Fs::new("");
    let ended = other.mount().monitor().start().unwrap();
    other.unmount();
    let rival = std::fs::File::from(std::os::fd::AsFd::as_fd(&ended).try_clone_to_owned().unwrap());
    let done = AtomicBool::new(false);
    let missed = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                _ = std::io::Read::read(&mut &rival, &mut [0; 4096]);
            }
        });
        let mount = fs.mount();
        let missed = (0..2000)
            .filter(|_| mount.monitor().start().unwrap().try_next().unwrap().is_none())
            .count();
        done.store(true, Relaxed);
        missed
    });
    assert_eq!(missed, 0);
}
