//! Repairs an image or a device, unless that would lose something: `repair DISK UNDO_FILE`.

use xfs_ondisk::repair::{Repair, UndoFile};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, disk, undo_file] = &std::env::args_os().collect::<Vec<_>>()[..] else {
        return Err("usage: repair DISK UNDO_FILE".into());
    };
    let plan = Repair::open(disk)?.plan()?;
    println!("{}", plan.summary());
    if !plan.is_lossless() {
        return Err("nothing was written, because a person should look at that list first".into());
    }
    Ok(plan.apply(UndoFile::create(undo_file)?)?)
}
