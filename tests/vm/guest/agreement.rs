//! Our scrub against xfs_scrub's, on cases of `tests/damage/default.tsv`.

use crate::lab::{sh, try_sh};
use xfs_health::{Error, Mount, Verdict};
use xfs_health_dev::{Case, Image, Label, cases, setting};

/// Runs `judge` on a fresh copy, so that no tool sees another's marks. `None` if it does not mount.
fn on_copy<T>(case: &Case, judge: impl FnOnce() -> T) -> Option<T> {
    case.apply(Image::named("default.img")).save("/tmp/case.img");
    (try_sh("mount -t xfs -o loop,uquota,gquota,pquota /tmp/case.img /tmp/case").0 == 0)
        .then_some(())?;

    let answer = judge();

    sh("umount /tmp/case");
    Some(answer)
}

#[test]
fn scrub_agrees_with_xfs_scrub() {
    sh("mkdir -p /tmp/case");
    let mut all = cases("default");
    let mut random = fastrand::Rng::with_seed(3);
    random.shuffle(&mut all);
    for (label, share) in
        [(Label::Repair, 4), (Label::Scrub, 2), (Label::Harmless, 1), (Label::Free, 1)]
    {
        let wanted = share * setting("AGREEMENT_FACTOR", 1) as usize;
        let mounted = all
            .iter()
            .filter(|case| case.label == label)
            .filter_map(|case| Some((case, on_copy(case, || try_sh("xfs_scrub -n /tmp/case"))?)));
        let compared = mounted.take(wanted).inspect(|(case, (status, theirs))| {
            let ours = |fallback| {
                Mount::open("/tmp/case")
                    .and_then(|mount| mount.scrub_all().force_fallback(fallback).run())
            };
            for report in on_copy(case, || [false, true].map(ours)).unwrap() {
                let verdict = match &report {
                    Ok(report) => report.verdict,
                    Err(Error::ShutDown(_)) => Verdict::Damaged,
                    Err(_) => Verdict::Unknown,
                };
                // Its status is a sum: 1 damage, 2 could be optimised, 4 it could not check something.
                let agrees = match status & 5 {
                    0 => verdict == Verdict::Healthy,
                    4 => verdict != Verdict::Healthy,
                    _ => verdict == Verdict::Damaged,
                };
                assert!(
                    agrees,
                    "{} {}: xfs_scrub: {status} {theirs}\nours: {}",
                    case.place,
                    case.change,
                    report.map_or_else(|error| error.to_string(), |report| report.to_string())
                );
            }
        });
        assert_eq!(compared.count(), wanted);
    }
}
