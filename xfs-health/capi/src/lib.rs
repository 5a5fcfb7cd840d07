//! xfs-health for C and C++. `include/xfs_health.h` is made from this crate, and is its reference.
//!
//! ```c
//! xfsh_check_options options = {.size = sizeof options};
//! xfsh_report *report;
//! const xfsh_summary *summary;
//! if (xfsh_check("/dev/sdb1", &options, &report) || xfsh_report_summary(report, &summary))
//!     fprintf(stderr, "%s\n", xfsh_last_error());
//! else
//!     puts(summary->text);
//! xfsh_report_free(report);
//! ```
//!
//! # Safety
//!
//! The rule is the same for every function, so it stands only here: each pointer is null or valid for
//! its type, strings end in a NUL, and a handle is neither used after it is freed nor while it is.
#![cfg(target_os = "linux")]
#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod alerts;
mod boundary;
mod checker;
mod control;
mod disk;
mod file;
mod fshc;
mod item;
mod media;
mod monitor;
mod mount;
mod mountpaths;
mod offline;
mod repair;
mod report;
mod rescue;
mod result;
mod scrub;
mod source;
mod volume;

pub use {
    alerts::*, checker::*, control::*, disk::*, file::*, fshc::*, item::*, media::*, monitor::*,
    mount::*, mountpaths::*, offline::*, repair::*, report::*, rescue::*, result::*, scrub::*,
    source::*, volume::*,
};
