//! The images and damage tables that the examples, tests and benchmarks share.

mod cached;
mod crashes;
mod damage;
mod disaster;
mod disks;
pub mod exercise;
mod flaky;
mod image;
mod listing;
mod log_edits;
mod mutate;
mod repairs;
mod samples;
mod slots;
mod trees;
mod workload;

pub use cached::{Cut, Machine};
pub use crashes::{Crash, Recording, Tear, describe_tree, devices_in_slot};
pub use damage::{Case, Label, cases};
pub use disaster::{Disaster, Original, inodes_by_path};
pub use flaky::{Decay, Flaky, Read};
pub use image::{Image, Writable, devices, edited, edited_image, editor, image_names};
pub use listing::{assert_current, assert_json_fields};
pub use log_edits::Crashed;
pub use mutate::{Mutant, Size, Target};
pub use repairs::{Repaired, describe_files, repair};
pub use samples::enter_samples;
pub use slots::Slot;
pub use trees::describe_folder;
pub use workload::Workload;

use std::path::{Path, PathBuf};

/// A path under `tests/`. The virtual machine sees that folder at `$XFS_HEALTH_TESTS`.
pub fn fixture(path: impl AsRef<Path>) -> PathBuf {
    let built_in = || Path::new(env!("CARGO_MANIFEST_DIR")).join("tests");
    std::env::var_os("XFS_HEALTH_TESTS").map_or_else(built_in, PathBuf::from).join(path)
}

/// A number that the soak scripts raise through the environment.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}
