//! The metrics of scrubs and media scans, whether a patrol ran them or not.

use super::page::{Metrics, VERDICTS, now, path_labels};
use crate::{Verdict, media};
use std::path::Path;

impl Metrics {
    /// Adds the verdict of a scrub that has just ended. `is_complete` says that it reached everything.
    pub fn scrubbed(&mut self, path: &Path, verdict: Verdict, is_complete: bool) -> &mut Self {
        let progress = u8::from(is_complete).into();
        self.add_pass(
            &labels("scrub", "scrub", path),
            Some(verdict),
            is_complete.then(now),
            progress,
        );
        self
    }

    /// Adds the verdict of a media scan that has just ended. `is_whole` says that it was to cover every
    /// sector of every device, and `reports` say how far it came.
    pub fn scanned(
        &mut self,
        path: &Path,
        verdict: Verdict,
        reports: &[media::Report],
        is_whole: bool,
    ) -> &mut Self {
        let done: u64 = reports.iter().map(|it| it.covered.position.0).sum();
        let total: u64 = reports.iter().map(|it| it.covered.range.end.0).sum();
        let is_complete = is_whole && done == total && total > 0;
        self.add_pass(
            &labels("verify-media", "scan", path),
            Some(verdict),
            is_complete.then(now),
            done as f64 / total.max(1) as f64,
        );
        self
    }

    /// Adds what a patrol knows of each volume.
    #[cfg(feature = "patrol")]
    pub fn patrolled(&mut self, volumes: &[crate::patrol::Volume]) -> &mut Self {
        for volume in volumes {
            for (kind, status) in [("scrub", &volume.scrub), ("scan", &volume.scan)] {
                let labels = labels("patrol", kind, &volume.path);
                self.add_pass(&labels, status.verdict(), status.completed, status.progress());
                let is_covered = status.not_covered.is_none();
                self.add(
                    "pass_covered",
                    "Whether this kind of pass is possible here.",
                    &labels,
                    u8::from(is_covered),
                );
                if let Some(interval) = status.interval {
                    self.add(
                        "pass_interval_seconds",
                        "The time from the start of one pass to that of the next.",
                        &labels,
                        interval.as_secs(),
                    );
                    let help = "When the last complete pass ended or, without one, when the volume was first seen.";
                    self.add(
                        "pass_waiting_since_timestamp_seconds",
                        help,
                        &labels,
                        status.completed.unwrap_or(volume.first_seen),
                    );
                }
            }
        }
        self
    }

    fn add_pass(
        &mut self,
        labels: &str,
        verdict: Option<Verdict>,
        completed: Option<u64>,
        progress: f64,
    ) {
        let verdict = verdict.or(Some(Verdict::Unknown));
        self.add_choice(
            "pass_verdict",
            "1 for the verdict of the last scrub or media scan.",
            (labels, "verdict"),
            &VERDICTS,
            verdict,
        );
        self.add("pass_progress_ratio", "How much of the latest pass is done.", labels, progress);
        if let Some(completed) = completed {
            self.add(
                "pass_completed_timestamp_seconds",
                "When the last complete pass ended.",
                labels,
                completed,
            );
        }
    }
}

fn labels(command: &str, kind: &str, path: &Path) -> String {
    format!("command=\"{command}\",kind=\"{kind}\",{}", path_labels(path))
}
