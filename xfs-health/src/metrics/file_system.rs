//! The metrics of a watched file system.

use super::page::{Metrics, VERDICTS, path_labels};
use crate::Verdict;
use crate::watch::{Source, State};
use std::path::Path;

const SOURCES: [(Source, &str); 3] =
    [(Source::Monitor, "monitor"), (Source::Fanotify, "fanotify"), (Source::Polling, "polling")];

impl Metrics {
    /// Adds what a watcher knows of the file system at `path`.
    pub fn watched(&mut self, path: &Path, state: &State) -> &mut Self {
        let labels = path_labels(path);
        let help = "1 for how it is watched. Polling sees only the errors in file data that the kernel logs.";
        self.add_choice(
            "filesystem_source",
            help,
            (&labels, "source"),
            &SOURCES,
            state.sources.map(|it| it.0),
        );
        let follows_log = state.sources.is_some_and(|(_, log)| log.is_followed());
        for (name, help, value) in [
            (
                "filesystem_sick_objects",
                "Groups and files with damaged metadata.",
                state.sick().count() as u64,
            ),
            ("filesystem_kernel_log", "Whether the kernel's log is followed.", follows_log.into()),
            (
                "filesystem_logged_faults",
                "Errors in the kernel's log that have not been cleared.",
                state.logged().count() as u64,
            ),
            (
                "filesystem_blind",
                "Whether damage could have gone unseen.",
                (!state.not_covered.is_empty()).into(),
            ),
            ("filesystem_shut_down", "Whether it has shut down.", state.shut_down.into()),
            ("filesystem_unmounted", "Whether it was unmounted.", state.unmounted.into()),
            ("filesystem_media_errors_total", "Media errors.", state.media_errors),
            (
                "filesystem_io_errors_total",
                "Failed reads and writes of file data.",
                state.io_errors,
            ),
            (
                "filesystem_data_unknown",
                "Whether events were lost, or a read failed for a cause other than the medium.",
                state.file_data_unknown.into(),
            ),
        ] {
            self.add(name, help, &labels, value);
        }
        self.verdict(path, state.verdict())
    }

    /// Sets the verdict alone, as for a file system whose watcher has failed or ended.
    pub fn verdict(&mut self, path: &Path, verdict: Verdict) -> &mut Self {
        let help = "1 for the present verdict. Healthy means that its source has told of nothing.";
        self.add_choice(
            "filesystem_verdict",
            help,
            (&path_labels(path), "verdict"),
            &VERDICTS,
            Some(verdict),
        );
        self
    }
}
