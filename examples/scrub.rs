//! Checks each allocation group's free-space header and, if that is sound, its btrees. Needs root.

use xfs_health::Mount;
use xfs_health::scrub::AgCheck::{Agf, FreeSpaceByBlock, FreeSpaceBySize};

fn main() -> Result<(), String> {
    let path = std::env::args_os().nth(1).ok_or("usage: scrub MOUNT")?;
    let run = || -> xfs_health::Result<()> {
        let fs = Mount::open(path)?;
        for ag in fs.geometry()?.ags() {
            for outcome in fs
                .scrub(ag)
                .check(Agf)
                .barrier()
                .checks([FreeSpaceByBlock, FreeSpaceBySize])
                .run()?
            {
                println!("{outcome}");
            }
        }
        Ok(())
    };
    run().map_err(|error| error.to_string())
}
