//! Repair and undo. `tests/hostile.rs` tries them on random damage too.

mod plans;
mod power_cuts;
mod refusals;
mod undo;

use xfs_health_dev::Image;
use xfs_ondisk::Volume;
use xfs_ondisk::format::Group;

fn open(name: &str) -> (Image, Volume) {
    let image = Image::named(&format!("{name}.img"));
    (image.clone(), Volume::open(xfs_health_dev::devices(name, image)).unwrap())
}

/// `default`, without the headers of AG 1.
fn without_headers() -> Image {
    let (mut image, volume) = open("default");
    image.write(volume.geometry().group_offset(Group::Ag(1), 0), &[0; 4096]);
    image
}

fn without_inode(name: &str, path: &str) -> Image {
    let (mut image, volume) = open(name);
    let geometry = volume.geometry();
    image.write(
        geometry.inode_offset(volume.lookup(path).unwrap().number()),
        &vec![0; geometry.inode_size as usize],
    );
    image
}
