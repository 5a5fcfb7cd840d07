//! Lists a directory of an image that is not mounted. With no arguments, uses a bundled image.

use xfs_health_dev::Image;
use xfs_ondisk::{Devices, Volume};

fn main() -> Result<(), String> {
    let mut args = std::env::args_os().skip(1);
    let image = args.next();
    let directory = args.next().unwrap_or("/".into());
    let run = || -> xfs_ondisk::Result<()> {
        let volume = Volume::open_replayed(
            image.map_or_else(|| Ok(Devices::new(Image::named("default.img"))), Devices::open)?,
        )?;
        for entry in volume.lookup(directory.as_encoded_bytes())?.entries()? {
            let file = volume.file(entry.inode)?;
            println!(
                "{:>10} {:>14} bytes  {}, {}",
                entry.inode,
                file.inode().size(),
                entry.name,
                file.file_type().name()
            );
        }
        Ok(())
    };
    run().map_err(|error| error.to_string())
}
