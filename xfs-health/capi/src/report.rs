//! What every job returns: a verdict and items.

use crate::boundary::{Strings, answering, element, free, required};
use crate::item::Item;
use crate::xfsh_item_kind::*;
use crate::{XFSH_NONE, xfsh_item, xfsh_result};
use serde::Serialize;
use std::ffi::c_char;
use std::fmt::Display;
use std::mem::MaybeUninit;
use xfs_health::Verdict;

/// The numbers are the command's exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum xfsh_verdict {
    /// All that the job covers was checked, and is sound.
    XFSH_HEALTHY = 0,
    /// Something is damaged.
    XFSH_DAMAGED = 1,
    /// No damage was found, but not all was checked.
    XFSH_UNKNOWN = 2,
}

impl From<Verdict> for xfsh_verdict {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Healthy => Self::XFSH_HEALTHY,
            Verdict::Damaged => Self::XFSH_DAMAGED,
            Verdict::Unknown => Self::XFSH_UNKNOWN,
        }
    }
}

/// A report as a whole.
#[derive(Debug)]
#[repr(C)]
pub struct xfsh_summary {
    /// What the job concludes.
    pub verdict: xfsh_verdict,
    /// How many items there are.
    pub item_count: usize,
    /// How many more were left out, to bound the report.
    pub omitted: u64,
    /// The sector where a media scan stopped, or `XFSH_NONE`.
    pub next_sector: u64,
    /// The report in words.
    pub text: *const c_char,
    /// The report in JSON.
    pub json: *const c_char,
}

/// What a job has found. All that it lends lasts until it is freed.
#[derive(Debug)]
pub struct xfsh_report {
    pub(crate) summary: xfsh_summary,
    items: Vec<Item>,
    _strings: Strings,
}

impl xfsh_report {
    pub(crate) fn new(
        verdict: impl Into<xfsh_verdict>,
        text: impl Display,
        data: &impl Serialize,
        items: impl Iterator<Item = Item>,
    ) -> Self {
        let mut strings = Strings::default();
        let mut items = Vec::from_iter(items);
        items.sort_by_key(|item| {
            matches!(item.lent.kind, XFSH_ITEM_WARNING | XFSH_ITEM_NOT_CHECKED)
        });
        let summary = xfsh_summary {
            verdict: verdict.into(),
            item_count: items.len(),
            omitted: 0,
            next_sector: XFSH_NONE,
            text: strings.text(text),
            json: strings.json(data),
        };
        Self { summary, items, _strings: strings }
    }
}

/// Lends a report's summary.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_report_summary(
    report: Option<&xfsh_report>,
    out: Option<&mut MaybeUninit<*const xfsh_summary>>,
) -> xfsh_result {
    answering(out, std::ptr::null(), || Ok(&raw const required(report, "report")?.summary))
}

/// Lends one of a report's items, counted from 0. Warnings, and what was not checked, come last.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_report_item(
    report: Option<&xfsh_report>,
    index: usize,
    out: Option<&mut MaybeUninit<*const xfsh_item>>,
) -> xfsh_result {
    answering(out, std::ptr::null(), || {
        Ok(&raw const element(&required(report, "report")?.items, index)?.lent)
    })
}

/// Frees a report.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_report_free(report: Option<Box<xfsh_report>>) {
    free(report);
}
