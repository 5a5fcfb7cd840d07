//! What the fuzz targets do, on seeded inputs and on those that once found a fault.

use xfs_health_dev::{exercise, fixture, setting};

/// Runs `target` on the inputs of `tests/hostile/NAME`, then on `count` random ones.
fn run(name: &str, target: fn(&[u8]), count: u64, tail: impl Fn(&mut fastrand::Rng) -> Vec<u8>) {
    let kept = std::fs::read_dir(fixture("hostile").join(name)).into_iter().flatten();
    kept.for_each(|file| target(&std::fs::read(file.unwrap().path()).unwrap()));
    for seed in 0..count * setting("HOSTILE_FACTOR", 1) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut input: Vec<u8> = (0..random.usize(7..40)).map(|_| random.u8(1..)).collect();
        input.extend(tail(&mut random));
        assert!(std::panic::catch_unwind(|| target(&input)).is_ok(), "{name}, seed {seed}");
    }
}

#[test]
fn damaged_blocks_parse_and_print() {
    run("blocks", exercise::blocks, 1500, |_| Vec::new());
}

#[test]
fn damaged_images_are_checked() {
    run("check", exercise::check, 150, |_| Vec::new());
}

#[test]
fn damaged_logs_are_replayed_or_refused() {
    run("log", exercise::log, 100, |_| Vec::new());
}

#[test]
fn a_dump_hides_no_damage() {
    run("dump", exercise::dump, 12, |_| Vec::new());
}

#[test]
fn damaged_dumps_are_refused_or_checked() {
    run("dump_file", exercise::dump_file, 200, |_| Vec::new());
}

#[test]
fn damaged_tables_and_containers_are_explored() {
    run("disk", exercise::disk, 600, |_| Vec::new());
}

#[test]
fn damaged_images_are_rescued() {
    run("rescue", exercise::rescue, 30, |_| Vec::new());
}

#[test]
fn commands_run_on_damaged_images() {
    let scripts: Vec<&str> =
        [include_str!("xfsprogs/db-scripts"), include_str!("xfsprogs/expert-scripts")]
            .into_iter()
            .flat_map(str::lines)
            .collect();
    run("commands", exercise::commands, 300, |random| {
        format!("\0{}", scripts[random.usize(..scripts.len())]).into_bytes()
    });
}
