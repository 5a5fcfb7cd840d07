//! The files that the examples in the documentation open.

use crate::{Image, fixture};
use tempfile::TempDir;

/// Goes into a new folder that has these images. Each example is a process of its own, so that is safe.
#[must_use = "the folder goes when this is dropped"]
pub fn enter_samples(names: &[&str]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for name in names {
        let packed = match *name {
            "disk.img" => "guide/disk.img.zst",
            "server.img" => "guide/sdb.img.zst",
            "crashed.img" => "tiny/crashed.img.zst",
            "data.img" => "tiny/least.img.zst",
            "log.img" => "tiny/least.log.zst",
            other => panic!("there is no sample {other}"),
        };
        let image = Image::unpack(&std::fs::read(fixture(packed)).unwrap()).unwrap();
        image.save(folder.path().join(name));
    }
    std::env::set_current_dir(&folder).unwrap();
    folder
}
