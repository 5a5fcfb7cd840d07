//! Says who owns a block of a file system that is not mounted.
//!
//! `cargo run --example owners IMAGE AG BLOCK`

use xfs_ondisk::format::Group;
use xfs_ondisk::format::reverse_map::Owner;
use xfs_ondisk::{Devices, Volume};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [image, ag, block] = &arguments[..] else {
        return Err("usage: owners IMAGE AG BLOCK".into());
    };
    let volume = Volume::open_replayed(Devices::open(image)?)?;
    let block = block.parse::<u64>()?;
    let owners = volume.owners(Group::Ag(ag.parse()?), block..block.saturating_add(1))?;
    if owners.is_empty() {
        println!("it is free");
    }
    for owned in owners {
        println!("{}", owned.owner);
        if let Owner::Inode(inode) = owned.owner {
            volume.paths([inode], 16).into_values().flatten().for_each(|path| println!("  {path}"));
        }
    }
    Ok(())
}
