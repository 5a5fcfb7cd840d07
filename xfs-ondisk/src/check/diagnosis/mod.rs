//! From the findings as a whole to their likely cause, and to the safest thing to do next.
//!
//! `symptoms` takes a closer look at the blocks that were found wrong. `causes` and `advice` read
//! nothing: they are functions of the report and of those symptoms.

mod advice;
mod causes;
mod misplaced;
mod symptoms;
mod terms;

pub(super) use symptoms::Symptoms;
pub use terms::{Action, Cause, Diagnosis, Step};

use super::{Report, Verdict};

pub(super) fn conclude(report: Report, symptoms: &Symptoms) -> Report {
    if report.verdict == Verdict::Healthy {
        return report;
    }
    let diagnoses = causes::diagnose(&report, symptoms);
    Report { next_steps: advice::steps(&report, &diagnoses, symptoms), diagnoses, ..report }
}
