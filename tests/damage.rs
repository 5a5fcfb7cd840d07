//! The check against the damage tables, and against random damage.

use xfs_health_dev::{Image, Label, cases, devices, fixture, setting};
use xfs_ondisk::check::{Report, Verdict};
use xfs_ondisk::{Check, Error};

fn check(name: &str, image: Image, threads: usize) -> Result<Report, Error> {
    Check::new(devices(name, image)).threads(threads).run()
}

/// Takes one case in `DAMAGE_STRIDE`, starting at `DAMAGE_START`, which CI derives from the commit.
/// The harmless cases always run, so that a check which calls everything damaged cannot pass.
fn grade(name: &str) {
    let image = Image::named(&format!("{name}.img"));
    let mut wrong = Vec::new();
    let (harmless, others): (Vec<_>, Vec<_>) =
        cases(name).into_iter().partition(|it| it.label == Label::Harmless);
    assert!(!harmless.is_empty(), "the table has no harmless case");
    let stride = setting("DAMAGE_STRIDE", 48) as usize;
    let sample =
        others.into_iter().skip(setting("DAMAGE_START", 0) as usize % stride).step_by(stride);
    for (number, case) in sample.chain(harmless).enumerate() {
        let result = check(name, case.apply(image.clone()), 1);
        let right = match (case.label, &result) {
            // An unknown feature cannot be told from a newer file system.
            (Label::Repair | Label::Scrub, Err(Error::Unsupported(_))) => case.place == "sb 0",
            (Label::Repair | Label::Scrub, Ok(report)) => {
                report.verdict == Verdict::Damaged && report.findings.len() <= 8
            }
            (Label::Harmless, Ok(report)) => report.verdict == Verdict::Healthy,
            (label, _) => label == Label::Free,
        };
        let shown = result.as_ref().map_or_else(Error::to_string, Report::to_string);
        wrong.extend(
            (!right).then(|| format!("{:?}: {}: {}\n{shown}", case.label, case.place, case.change)),
        );
        if number % 16 == 0
            && let Ok(report) = result
        {
            assert_eq!(
                check(name, case.apply(image.clone()), 5).unwrap(),
                report,
                "threads must not change the report"
            );
        }
    }
    assert!(wrong.is_empty(), "{} cases went wrong:\n{}", wrong.len(), wrong.join("\n\n"));
}

macro_rules! tables {
    ($($test:ident = $name:literal,)*) => {
        $(#[test]
        fn $test() {
            grade($name);
        })*

        #[test]
        fn every_table_is_graded() {
            assert_eq!(std::fs::read_dir(fixture("damage")).unwrap().count(), [$($name),*].len());
        }
    };
}

tables! {
    default = "default",
    metadir_realtime = "metadir-realtime",
    v4 = "v4",
    v4_small = "v4-small",
    block1k = "block1k",
    sector4k = "sector4k-dir16k",
    classic_realtime = "classic-realtime",
    zoned = "zoned",
    grown = "grown",
}

/// Without checksums, random bytes reach every parser.
#[test]
#[ignore = "long: .ci/run runs it, with --ignored"]
fn random_damage_to_v4_never_panics() {
    let mut random = fastrand::Rng::with_seed(1);
    for name in ["v4", "v4-small"] {
        let image = Image::named(&format!("{name}.img"));
        let pages: Vec<u64> =
            image.used_pages().filter(|&page| image.bytes(page, 8) != b"vvvvvvvv").collect();
        let damaged = (0..300).filter(|_| {
            let mut copy = image.clone();
            for _ in 0..random.usize(1..200) {
                let page = pages[random.usize(..pages.len())];
                let within = if random.bool() { random.u64(..128) } else { random.u64(..4096) };
                copy.write(page + within, &[[0, 0xff, 0x80, random.u8(..)][random.usize(..4)]]);
            }
            check(name, copy, 1).is_ok_and(|report| report.verdict == Verdict::Damaged)
        });
        assert!(damaged.count() > 200);
    }
}
