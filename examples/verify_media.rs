//! Reads every sector of the data device that is in use, and names what is hurt. Needs root.

use xfs_health::{Device, Mount};

fn main() -> Result<(), String> {
    let path = std::env::args_os().nth(1).ok_or("usage: verify_media MOUNT")?;
    let run = || -> xfs_health::Result<()> {
        let fs = Mount::open(path)?;
        for bad in fs.verify_media(Device::Data).skip_free(true).scan() {
            let bad = bad?;
            println!("{bad}");
            for owner in &fs.owners(bad.range)? {
                println!("  {owner}");
            }
        }
        println!("done");
        Ok(())
    };
    run().map_err(|error| error.to_string())
}
