//! What the fuzz targets do, on seeded inputs and on those that a fuzzer has kept.

use xfs_health_dev::{Size, exercise, fixture, setting};

/// The inputs of `tests/hostile/NAME.hex`, one to a line. `fuzz/keep` writes that file.
fn kept_inputs(name: &str) -> Vec<Vec<u8>> {
    let text = std::fs::read_to_string(fixture(format!("hostile/{name}.hex"))).unwrap();
    let byte = |line: &str, at| u8::from_str_radix(&line[at..at + 2], 16).unwrap();
    let decode = |line: &str| (0..line.len()).step_by(2).map(|at| byte(line, at)).collect();
    let inputs: Vec<Vec<u8>> = text.lines().filter(|it| !it.starts_with('#')).map(decode).collect();
    assert!(!inputs.is_empty(), "no inputs are kept for {name}");
    inputs
}

fn replay(name: &str, target: impl Fn(&[u8]) + std::panic::RefUnwindSafe) {
    for input in kept_inputs(name) {
        assert!(std::panic::catch_unwind(|| target(&input)).is_ok(), "{name}, {input:02x?}");
    }
}

/// Runs `target` on `count` random inputs, each of which ends with what `tail` makes.
fn try_random(
    count: u64,
    tail: impl Fn(&mut fastrand::Rng) -> Vec<u8>,
    target: impl Fn(&[u8]) + std::panic::RefUnwindSafe,
) {
    let mut failed = Vec::new();
    for seed in setting("HOSTILE_FIRST", 0)..count * setting("HOSTILE_FACTOR", 1) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut input: Vec<u8> = (0..random.usize(7..40)).map(|_| random.u8(1..)).collect();
        input.extend(tail(&mut random));
        failed.extend(std::panic::catch_unwind(|| target(&input)).err().map(|_| seed));
    }
    assert!(failed.is_empty(), "seeds {failed:?}");
}

fn no_tail(_: &mut fastrand::Rng) -> Vec<u8> {
    Vec::new()
}

/// Kept inputs mean something only for the images that the fuzzer had. Random ones go to the full
/// images, which no fuzzer sees.
fn run_on_images(name: &str, target: fn(Size, &[u8]), fuzzed: Size, count: u64) {
    replay(name, |input| target(fuzzed, input));
    try_random(count, no_tail, |input| target(Size::Full, input));
}

#[test]
fn damaged_blocks_parse_and_print() {
    run_on_images("blocks", exercise::blocks, Size::Tiny, 375);
}

#[test]
fn damaged_images_are_checked() {
    run_on_images("check", exercise::check, Size::Tiny, 38);
}

#[test]
fn damaged_logs_are_replayed_or_refused() {
    run_on_images("log", exercise::log, Size::Tiny, 25);
}

#[test]
fn a_dump_hides_no_damage() {
    run_on_images("dump", exercise::dump, Size::Least, 3);
}

#[test]
fn damaged_images_are_rescued() {
    run_on_images("rescue", exercise::rescue, Size::Least, 8);
}

#[test]
fn after_a_disaster_every_file_is_as_it_was_or_is_listed() {
    replay("rescue", |input| exercise::rescue_after_disaster(Size::Least, input));
    try_random(15, no_tail, |input| exercise::rescue_after_disaster(Size::Full, input));
}

#[test]
fn damaged_images_are_repaired_or_left_alone() {
    run_on_images("repair", exercise::repair, Size::Least, 7);
}

#[test]
fn after_a_repair_every_file_is_as_it_was_or_is_listed() {
    replay("repair", |input| exercise::repair_after_disaster(Size::Least, input));
    try_random(7, no_tail, |input| exercise::repair_after_disaster(Size::Full, input));
}

#[test]
fn damaged_dumps_are_refused_or_checked() {
    replay("dump_file", exercise::dump_file);
    try_random(50, no_tail, exercise::dump_file);
}

#[test]
fn damaged_tables_and_containers_are_explored() {
    replay("disk", exercise::disk);
    try_random(150, no_tail, exercise::disk);
}

#[test]
fn any_text_is_a_map_or_is_refused() {
    replay("bad_map", exercise::bad_map);
}

#[test]
fn commands_run_on_damaged_images() {
    let scripts: Vec<&str> =
        [include_str!("xfsprogs/db-scripts"), include_str!("xfsprogs/expert-scripts")]
            .into_iter()
            .flat_map(str::lines)
            .collect();
    let script = |random: &mut fastrand::Rng| {
        format!("\0{}", scripts[random.usize(..scripts.len())]).into_bytes()
    };
    replay("commands", |input| exercise::commands(Size::Tiny, input));
    try_random(75, script, |input| exercise::commands(Size::Full, input));
}
