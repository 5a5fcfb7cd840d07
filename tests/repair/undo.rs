//! An undo file works only on the disk that it is for, and only while that is as the repair left it.

use crate::{open, without_headers};
use xfs_health_dev::{Image, Machine, fixture, repair, setting};
use xfs_ondisk::format::Group;
use xfs_ondisk::repair::{Repair, Undo, UndoFile};
use xfs_ondisk::{Error, Hindrance, Volume};

#[test]
fn it_is_refused_after_any_other_change() {
    let machine = repair(Machine::named("default", without_headers()), "").unwrap().machine;
    let undo = Undo::new(machine.undo_file()).unwrap();
    let volume = Volume::open(machine.devices()).unwrap();
    let geometry = volume.geometry();
    // A mount may change nothing but the log.
    let log_head = geometry.block_offset(geometry.log_start.unwrap())
        + u64::from(volume.log_state().unwrap().head.sector()) * 512;
    for offset in [200, geometry.group_offset(Group::Ag(1), 0) + 600, log_head] {
        let mut image = machine.images()[0].clone().unwrap();
        image.write(offset, b"since");
        let changed = Machine::named("default", image);
        assert!(
            matches!(
                undo.apply(&changed.devices()),
                Err(Error::Hindered { reason: Hindrance::ChangedSince, .. })
            ),
            "{offset}"
        );
        assert_eq!(changed.events(), 0);
    }
    assert!(undo.apply(&Machine::named("v4", open("v4").0).devices()).is_err());
    assert!(undo.apply(&machine.devices()).unwrap().restored_bytes > 0);
    assert_eq!(undo.apply(&machine.devices()).unwrap().restored_bytes, 0);
}

#[test]
fn a_damaged_undo_file_is_refused() {
    let whole =
        repair(Machine::named("default", without_headers()), "").unwrap().machine.undo_file();
    assert!(whole.len() < 64 << 10, "it holds more than what changes");
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..50 {
        let (mut flipped, at) = (whole.clone(), random.usize(..whole.len()));
        flipped[at] ^= 1;
        for file in [flipped, whole[..at].to_vec(), whole[..at % 40].to_vec()] {
            assert!(matches!(
                Undo::new(file),
                Err(Error::Hindered { reason: Hindrance::BadUndoFile, .. })
            ));
        }
    }
}

#[test]
fn an_existing_file_is_never_overwritten() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(UndoFile::create(file.path()).is_err() && file.path().exists());
}

/// `format-1.img.zst` is `tiny/crashed` when the power failed just before the repair's last write.
#[test]
fn the_undo_file_and_the_journal_of_format_1_still_work() {
    let [image_path, undo_path] =
        ["img", "undo"].map(|ending| fixture(format!("repair/format-1.{ending}.zst")));
    let original = Image::named("tiny/crashed.img");
    let all_of = |image: &Image| image.bytes(0, image.size as usize);
    if setting("MAKE_FORMAT_1", 0) == 1 {
        let machine = repair(Machine::named("", original.clone()), "").unwrap().machine;
        let cut = machine.cut(machine.events() - 2, None, &mut fastrand::Rng::with_seed(0));
        for (path, bytes) in [
            (&image_path, all_of(cut.machine.images()[0].as_ref().unwrap())),
            (&undo_path, cut.undo_file),
        ] {
            std::fs::write(path, zstd::encode_all(&bytes[..], 19).unwrap()).unwrap();
        }
    }
    let cut_off = Image::named("repair/format-1.img");
    let undone = Machine::named("", cut_off.clone());
    Undo::new(zstd::decode_all(&std::fs::read(undo_path).unwrap()[..]).unwrap())
        .unwrap()
        .apply(&undone.devices())
        .unwrap();
    assert!(all_of(undone.images()[0].as_ref().unwrap()) == all_of(&original));
    let machine = Machine::named("", cut_off);
    assert_eq!(
        Repair::new(machine.devices()).plan().unwrap().actions(),
        [xfs_ondisk::repair::Action::FinishRepair]
    );
    assert!(repair(machine, "").unwrap().summary.whole);
}
