//! Prints the kernel's health events until the file system is unmounted. Needs root and Linux 7.0.

use xfs_health::Mount;

fn main() -> Result<(), String> {
    let path = std::env::args_os().nth(1).ok_or("usage: monitor MOUNT")?;
    let run = || -> xfs_health::Result<()> {
        for event in Mount::open(path)?.monitor().verbose(true).start()? {
            println!("{}", event?);
        }
        Ok(())
    };
    run().map_err(|error| error.to_string())
}
