//! The metrics of a mountpath checker.

use super::page::{Metrics, path_labels};
use fshc_core::{Fshc, State};
use std::path::Path;

const STATES: [(State, &str); 6] = [
    (State::Available, "available"),
    (State::Pending, "pending"),
    (State::Absent, "absent"),
    (State::Unreachable, "unreachable"),
    (State::Suspect, "suspect"),
    (State::Disabled, "disabled"),
];

impl Metrics {
    /// Adds every mountpath of a checker. `name` labels the set as a whole: the command gives its state file.
    pub fn mountpaths(&mut self, name: &Path, fshc: &Fshc) -> &mut Self {
        let mut available = 0;
        for status in fshc.show().into_iter().filter(|status| status.state != State::Detached) {
            let labels = path_labels(&status.mountpath.path);
            available += u32::from(status.state == State::Available);
            self.add_choice(
                "mountpath_state",
                "1 for the mountpath's present state.",
                (&labels, "state"),
                &STATES,
                Some(status.state),
            );
            let help = "Whether a check has disabled the mountpath, and not an operator.";
            self.add("mountpath_condemned", help, &labels, u8::from(status.is_condemned()));
            let counts = fshc.check_counts(&status.mountpath.path);
            for (verdict, count) in [
                ("healthy", counts.healthy),
                ("warning", counts.warning),
                ("inconclusive", counts.inconclusive),
                ("degraded", counts.degraded),
                ("faulted", counts.faulted),
            ] {
                let labels = format!("{labels},verdict=\"{verdict}\"");
                self.add(
                    "mountpath_checks_total",
                    "Checks that this process ran, by verdict.",
                    &labels,
                    count,
                );
            }
        }
        let labels = path_labels(name);
        self.add(
            "mountpaths_available",
            "Mountpaths of this set that may be used.",
            &labels,
            available,
        );
        self.add(
            "mountpaths_required",
            "The setting min_available.",
            &labels,
            fshc.config().min_available,
        );
        self
    }
}
