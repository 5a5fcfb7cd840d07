//! The metrics of `mountpath watch`.

use super::File;
use super::text::{Text, path_labels};
use crate::output::Failure;
use fshc_core::{Alert, Fshc, State, Verdict};
use std::collections::BTreeMap;
use std::path::PathBuf;

const STATES: [State; 6] = [
    State::Available,
    State::Pending,
    State::Absent,
    State::Unreachable,
    State::Suspect,
    State::Disabled,
];
const VERDICTS: [&str; 5] = ["healthy", "warning", "inconclusive", "degraded", "faulted"];

pub(crate) struct Mountpaths {
    pub file: File,
    checks: BTreeMap<PathBuf, [u64; VERDICTS.len()]>,
}

impl Mountpaths {
    pub(crate) fn start(mut file: File) -> Result<Self, Failure> {
        file.prepare()?;
        Ok(Self { file, checks: BTreeMap::new() })
    }

    pub(crate) fn count(&mut self, alert: &Alert) {
        let Alert::Checked { path, verdict, .. } = alert else { return };
        let index = match verdict {
            Verdict::Skipped => return,
            Verdict::Healthy => 0,
            Verdict::Warning(_) => 1,
            Verdict::Inconclusive(_) => 2,
            Verdict::Degraded(_) => 3,
            Verdict::Faulted(_) => 4,
        };
        self.checks.entry(path.clone()).or_default()[index] += 1;
    }

    pub(crate) fn update(&mut self, fshc: &Fshc, is_idle: bool) {
        if self.file.is_due(is_idle) {
            self.file.write(self.text(fshc), true);
        }
    }

    pub(crate) fn finish(mut self, fshc: &Fshc) {
        self.file.write(self.text(fshc), false);
    }

    fn text(&self, fshc: &Fshc) -> Text {
        let attached = fshc.show().into_iter().filter(|status| status.state != State::Detached);
        let all: Vec<_> =
            attached.map(|status| (path_labels(&status.mountpath.path), status)).collect();
        let mut text = Text::default();
        let own_labels = &self.file.labels;
        text.metric(
            "mountpath_state",
            "1 for the mountpath's present state.",
            all.iter().flat_map(|(labels, status)| {
                STATES.map(|state| (format!("{labels},state=\"{state}\""), state == status.state))
            }),
        );
        text.metric(
            "mountpath_condemned",
            "Whether a check has disabled the mountpath, and not an operator.",
            all.iter().map(|(labels, status)| (labels, status.is_condemned())),
        );
        text.metric(
            "mountpath_checks_total",
            "Checks that this command ran, by verdict.",
            all.iter().flat_map(|(labels, status)| {
                let counts = self.checks.get(&status.mountpath.path).copied().unwrap_or_default();
                VERDICTS.map(|name| format!("{labels},verdict=\"{name}\"")).into_iter().zip(counts)
            }),
        );
        let available = all.iter().filter(|(_, status)| status.state == State::Available).count();
        let help = "Mountpaths of this state file that may be used.";
        text.metric("mountpaths_available", help, [(own_labels, available as u64)]);
        let help = "The setting min_available.";
        text.metric("mountpaths_required", help, [(own_labels, fshc.config().min_available)]);
        text
    }
}
