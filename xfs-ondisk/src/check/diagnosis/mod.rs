//! From the findings as a whole to their likely cause, and to the safest thing to do next.
//!
//! `symptoms` takes a closer look at the blocks that were found wrong. `causes` and `advice` read
//! nothing: they are functions of the report and of those symptoms.

mod advice;
mod causes;
mod misplaced;
mod symptoms;
mod types;

pub(super) use symptoms::Symptoms;
pub use types::{Action, Cause, Diagnosis, Step};

use super::{Report, Verdict};
use crate::Devices;

pub(super) fn conclude(report: Report, symptoms: &Symptoms, devices: &Devices) -> Report {
    if report.verdict == Verdict::Healthy {
        return report;
    }
    let diagnoses = causes::diagnose(&report, symptoms);
    let mut next_steps = advice::steps(&report, &diagnoses, symptoms);
    advice::replace_refused_repair(&mut next_steps, &devices.context);
    let mut report = Report { next_steps, diagnoses, ..report };
    report.steps_mut().for_each(|step| step.aim_at(&devices.context.target));
    report
}
