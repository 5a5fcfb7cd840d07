//! The metrics of `monitor`.

use super::File;
use super::text::Text;
use crate::output::Failure;
use xfs_health::Verdict;
use xfs_health::kernel_log::Access;
use xfs_health::watch::{Source, State};

pub(crate) struct FileSystem {
    pub file: File,
    pub sources: Option<(Source, Access)>,
    /// `None` until the kernel's marks have been read.
    pub state: Option<State>,
}

impl FileSystem {
    pub(crate) fn start(file: File) -> Result<Self, Failure> {
        let mut metrics = Self { file, sources: None, state: None };
        metrics.file.try_write(metrics.text(Verdict::Unknown), false)?;
        Ok(metrics)
    }

    pub(crate) fn update(&mut self, state: &State, is_idle: bool) {
        if self.file.is_due(is_idle) {
            self.state = Some(state.clone());
            self.file.write(self.text(state.verdict()), true);
        }
    }

    /// What nobody watches is not known to be healthy.
    pub(crate) fn finish(mut self, verdict: Verdict) {
        self.file.write(self.text(verdict.max(Verdict::Unknown)), false);
    }

    fn text(&self, verdict: Verdict) -> Text {
        let mut text = Text::default();
        let labels = &self.file.labels;
        let verdicts = [
            (Verdict::Healthy, "healthy"),
            (Verdict::Damaged, "damaged"),
            (Verdict::Unknown, "unknown"),
        ];
        text.metric(
            "filesystem_verdict",
            "1 for the present verdict. Healthy means that its source has told of nothing.",
            verdicts.map(|(each, name)| (format!("{labels},verdict=\"{name}\""), each == verdict)),
        );
        let Some(state) = &self.state else { return text };
        let sources = [
            (Source::Monitor, "monitor"),
            (Source::Fanotify, "fanotify"),
            (Source::Polling, "polling"),
        ];
        text.metric(
            "filesystem_source",
            "1 for how it is watched. Polling sees only the errors in file data that the kernel logs.",
            sources.map(|(each, name)| {
                (format!("{labels},source=\"{name}\""), self.sources.is_some_and(|(source, _)| source == each))
            }),
        );
        for (name, help, value) in [
            (
                "sick_objects",
                "Groups and files with damaged metadata.",
                state.sick().count() as u64,
            ),
            (
                "kernel_log",
                "Whether the kernel's log is followed.",
                self.sources.is_some_and(|(_, log)| log.is_followed()).into(),
            ),
            (
                "logged_faults",
                "Errors in the kernel's log that have not been cleared.",
                state.logged().count() as u64,
            ),
            (
                "blind",
                "Whether damage could have gone unseen.",
                (!state.not_covered.is_empty()).into(),
            ),
            ("shut_down", "Whether it has shut down.", state.shut_down.into()),
            ("unmounted", "Whether it was unmounted.", state.unmounted.into()),
            ("media_errors_total", "Media errors.", state.media_errors),
            ("io_errors_total", "Failed reads and writes of file data.", state.io_errors),
            (
                "data_unknown",
                "Whether events were lost, or a read failed for a cause other than the medium.",
                state.file_data_unknown.into(),
            ),
        ] {
            text.metric(&format!("filesystem_{name}"), help, [(labels, value)]);
        }
        text
    }
}
