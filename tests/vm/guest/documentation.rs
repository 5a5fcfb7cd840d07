//! The examples in the documentation of `xfs-health`, on a real `/data`.

use crate::lab::{Fs, sh};
use std::time::{Duration, Instant};

type Example = fn() -> Result<(), Box<dyn std::error::Error + Send + Sync>>;

#[allow(clippy::redundant_closure_call, reason = "each example has an error type of its own")]
const EXAMPLES: &[(&str, Example)] = include!(concat!(env!("OUT_DIR"), "/examples.rs"));

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(future)
}

/// Those that listen end only with the unmount.
fn listens(source: &str) -> bool {
    ["/monitor/", "/watch/", "/kernel_log/"].iter().any(|folder| source.contains(folder))
}

fn has_monitor() -> bool {
    let mut descriptors = std::fs::read_dir("/proc/self/fd").unwrap().flatten();
    descriptors.any(|it| {
        it.path().read_link().is_ok_and(|to| to.to_string_lossy().contains("xfs_healthmon"))
    })
}

#[test]
fn every_example_runs() {
    assert!(EXAMPLES.len() >= 14);
    let fs = Fs::new("");
    fs.sh("mkdir 1");
    fs.unmount();
    for &(source, example) in EXAMPLES {
        sh(format!("mkdir -p /data && mount {} /data", fs.disk.path));
        let running = std::thread::spawn(example);
        let started = Instant::now();
        while !(running.is_finished() || listens(source) && has_monitor()) {
            assert!(started.elapsed() < Duration::from_secs(120), "{source} hangs");
            std::thread::sleep(Duration::from_millis(50));
        }
        // One that has just started may have the root open for a moment.
        sh("for try in $(seq 100); do umount /data && exit; sleep 0.1; done; false");
        running.join().unwrap().unwrap_or_else(|error| panic!("{source}: {error}"));
    }
    fs.attach();
}
