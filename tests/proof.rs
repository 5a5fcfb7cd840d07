//! A check's list of files leaves out of its work what the check has proved. The list must not show that.

use std::collections::{BTreeMap, BTreeSet};
use xfs_health_dev::{Decay, Flaky, Image, edited_image, inodes_by_path};
use xfs_ondisk::check::Report;
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::format::{Code, Ino};
use xfs_ondisk::volume::HarmKind;
use xfs_ondisk::{Check, Devices, Volume, rescue::Rescue};

/// The default image, with files that have contents moved out of the root, which is never left out.
fn with_contents_in_a_directory() -> (Image, Volume) {
    let image = Image::named("default.img");
    let volume = Volume::open(Devices::new(image.clone())).unwrap();
    let number = |name: &str| volume.lookup(format!("/{name}")).unwrap().number();
    let moves = ["owned4", "fragmented", "clone0"].map(|name| {
        format!("path /dir-leaf; link -i {} {name}; path /; unlink {name}", number(name))
    });
    let second_name = format!("path /dir-node; link -i {} second", number("owned4"));
    let image = edited_image(image, &[&moves[..], &[second_name]].concat().join("; "));
    (image.clone(), Volume::open(Devices::new(image)).unwrap())
}

/// A rescue has no proof, and so is the reference.
fn check_beside_a_rescue(image: &Image) -> Report {
    let report = Check::new(Devices::new(image.clone())).run().unwrap();
    assert_eq!(report.losses, Rescue::new(Devices::new(image.clone())).dry_run().unwrap().losses);
    report
}

fn destroy(image: &mut Image, volume: &Volume, inode: Ino) {
    image.write(volume.geometry().inode_offset(inode), &[0; 512]);
}

#[test]
fn the_files_below_destroyed_directories_are_cut_off_and_not_blamed() {
    let (sound, volume) = with_contents_in_a_directory();
    let inodes = inodes_by_path(&volume);
    let mut paths = BTreeMap::<_, Vec<_>>::new();
    inodes.iter().for_each(|(path, &inode)| paths.entry(inode).or_default().push(path));
    for lost in [&["dir-leaf"][..], &["dir-short", "deep/d/d"], &["dir-leaf", "dir-node"]] {
        let mut image = sound.clone();
        for path in lost {
            destroy(&mut image, &volume, inodes[std::path::Path::new(path)]);
        }
        let report = check_beside_a_rescue(&image);
        assert!(report.findings.iter().all(|it| it.code == Code::BadMagic), "{report}");
        let is_below = |path: &&std::path::PathBuf| {
            path.parent().is_some_and(|parent| lost.iter().any(|it| parent.starts_with(it)))
        };
        let below = paths.iter().filter(|(_, paths)| paths.iter().all(is_below));
        assert_eq!(
            report.cut_off.iter().map(|it| it.inode).collect::<BTreeSet<_>>(),
            below.map(|(&inode, _)| inode).collect()
        );
    }
}

#[test]
fn a_destroyed_directory_hides_no_fault_of_its_files() {
    let (sound, volume) = with_contents_in_a_directory();
    let mut image = edited_image(sound, "path /dir-node/second; write core.mode 010644");
    destroy(&mut image, &volume, volume.lookup("/dir-leaf").unwrap().number());
    let file = volume.lookup("/dir-node/second").unwrap().number();
    let report = check_beside_a_rescue(&image);
    assert!(report.findings.iter().flat_map(|it| &it.files).any(|it| it.inode == file), "{report}");
}

#[test]
fn a_sound_file_that_an_overwrite_reaches_is_listed_with_all_its_names() {
    let (mut image, volume) = with_contents_in_a_directory();
    let geometry = volume.geometry();
    let file = volume.lookup("/dir-leaf/owned4").unwrap();
    let start = geometry.block_offset(file.extents(Fork::Data).unwrap()[0].start);
    let inodes = volume.inodes(0).unwrap().map(|it| geometry.inode_offset(it));
    let next_inode = inodes.filter(|&it| it > start).min().unwrap();
    image.write(start, &vec![0; (next_inode - start) as usize + 512]);
    let report = check_beside_a_rescue(&image);
    let loss = report.losses.iter().find(|it| it.inode == file.number()).unwrap();
    assert_eq!((loss.harms[0].kind, loss.paths.len()), (HarmKind::InDoubt, 2), "{loss}");
}

#[test]
fn a_file_whose_sector_goes_bad_after_it_was_proved_keeps_its_name() {
    let (mut image, volume) = with_contents_in_a_directory();
    destroy(&mut image, &volume, volume.lookup("/dir-short/0000").unwrap().number());
    let inode = volume.lookup("/dir-leaf/clone0").unwrap().number();
    let sector = volume.geometry().inode_offset(inode) / 512;
    for decay in [Decay::FailsAfter(1), Decay::ReadsAsZeroesAfter(1)] {
        let device = Flaky::new(image.clone()).with(sector, decay);
        let report = Check::new(Devices::new(device)).run().unwrap();
        let loss = report.losses.iter().find(|it| it.inode == inode).unwrap();
        assert_eq!(loss.paths, ["/dir-leaf/clone0".into()]);
    }
}

#[test]
fn a_fault_that_is_past_the_limit_on_findings_proves_nothing() {
    let (image, volume) = with_contents_in_a_directory();
    let fifo = volume.lookup("/fifo").unwrap().number();
    let script = format!(
        "path /dir-short; link -i {fifo} 000x; write u3.sfdir3.list[3].name \"0000\"; path /; unlink fifo; \
         inode {fifo}; write a.sfattr.list[0].name \"0000\"; path /plain; write -d core.nblocks 77"
    );
    let image = edited_image(image, &script);
    let all = check_beside_a_rescue(&image);
    assert!(all.losses.iter().any(|it| it.harms[0].kind == HarmKind::Name), "{all}");
    let few = Check::new(Devices::new(image)).max_findings(1).run().unwrap();
    assert!(few.omitted > 0 && few.findings[0].code != Code::DuplicateName, "{few}");
    assert_eq!(few.losses, all.losses);
}
