//! The mountpath checker's costs, each beside its yardstick in the same run.

use fshc_core::{Config, Fshc, Kind};
use std::hint::black_box;
use std::path::Path;
use std::time::Instant;
use std::{fs, io};

const CALLS: u32 = 5_000_000;

/// The best of three, in nanoseconds a call, while `threads` threads all make it.
fn cost(threads: usize, call: impl Fn() + Sync) -> f64 {
    let once = |_| {
        let started = Instant::now();
        std::thread::scope(|scope| {
            (0..threads).for_each(|_| _ = scope.spawn(|| (0..CALLS).for_each(|_| call())))
        });
        started.elapsed().as_nanos() as f64 / f64::from(CALLS)
    };
    (0..3).map(once).fold(f64::MAX, f64::min)
}

fn own(field: &str) -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    status
        .lines()
        .find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse().ok())
        .unwrap()
}

fn start() -> Fshc {
    Fshc::builder(Config::from_json(br#"{"allow_shared_fs": true}"#).unwrap()).build().unwrap()
}

/// The median time of a check of a tree with this many files, a thousand to a folder.
fn check_time(root: &Path, files: u32) -> f64 {
    let original = |folder: u32| root.join(format!("{}/{folder}/0", folder % 32));
    for folder in 0..files / 1000 {
        fs::create_dir_all(original(folder).parent().unwrap()).unwrap();
        (0..1000).for_each(|file| {
            fs::write(original(folder).with_file_name(file.to_string()), "x").unwrap()
        });
    }
    let fshc = start();
    let path = fshc.attach(root).unwrap();
    let mut times: Vec<f64> = (0..101)
        .map(|_| (Instant::now(), fshc.check_now(&path).unwrap()).0.elapsed().as_secs_f64() * 1e3)
        .collect();
    times.sort_by(f64::total_cmp);
    times[50]
}

fn main() {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let fshc = start();
    for number in 0..1000 {
        let disk = folder.path().join(format!("disk{number}"));
        fs::create_dir(&disk).unwrap();
        fshc.attach(disk).unwrap();
    }
    std::thread::sleep(std::time::Duration::from_secs(1));
    println!("1,000 idle mountpaths: {} threads in the process", own("Threads:"));

    let file = |disk| folder.path().join(format!("disk{disk}/bucket/object-0123456789"));
    let files = [997, 998, 999].map(file);
    let memory = own("VmRSS:");
    let eio = io::Error::from_raw_os_error(libc::EIO);
    let missing = io::Error::from_raw_os_error(libc::ENOENT);
    for threads in [1, 2] {
        let yardstick = cost(threads, || _ = black_box(std::os::unix::process::parent_id()));
        let show = |name: &str, cost: f64| {
            println!(
                "{threads} threads: {name}: {cost:.0} ns, {:.2} of getppid's {yardstick:.0} ns",
                cost / yardstick
            )
        };
        show("available", cost(threads, || _ = black_box(fshc.available().len())));
        show("report, hard", cost(threads, || fshc.report(&files[0], &eio)));
        show("report, soft", cost(threads, || fshc.report_as(Kind::Soft, &files[1], &eio)));
        show("report, benign", cost(threads, || fshc.report(&files[2], &missing)));
    }
    println!(
        "{} million errors: memory grew by {} KiB",
        27 * CALLS / 1_000_000,
        own("VmRSS:").saturating_sub(memory)
    );

    let [small, large] = [100_000, 1_000_000]
        .map(|files| check_time(&folder.path().join(format!("tree{files}")), files));
    println!(
        "a check of 100,000 files: {small:.2} ms; of 1,000,000: {large:.2} ms, {:.2} times that",
        large / small
    );
}
