//! A progress bar on standard error, if that is a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use xfs_ondisk::inventory::Step;

pub(crate) struct Bar(ProgressBar);

impl Bar {
    pub(crate) fn new(unit: &str) -> Self {
        let style =
            ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} {msg}, {eta} left");
        Self(
            ProgressBar::no_length()
                .with_style(style.expect("the template is valid"))
                .with_message(unit.to_string())
                .with_finish(ProgressFinish::AndClear),
        )
    }

    pub(crate) fn show(&self, done: u64, total: u64) {
        self.0.set_length(total);
        self.0.set_position(done);
    }

    /// As [`show`](Self::show), for work whose steps count different things.
    pub(crate) fn show_step(&self, step: Step, done: u64, total: u64) {
        let (unit, shift) = match step {
            Step::Inodes => ("inodes", 0),
            Step::Search => ("MiB searched", 20),
            _ => ("MiB", 20),
        };
        if self.0.message() != unit {
            self.0.set_message(unit);
            self.0.reset();
        }
        self.show(done >> shift, total >> shift);
    }

    /// Takes the bar off the screen while `print` runs.
    pub(crate) fn aside(&self, print: impl FnOnce()) {
        self.0.suspend(print);
    }
}
