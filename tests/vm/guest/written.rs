//! An image that we have changed, as the kernel shows it and as a rescue does.

use crate::lab::sh;
use xfs_health_dev::{Image, Workload, describe_folder};
use xfs_ondisk::Devices;
use xfs_ondisk::rescue::Rescue;

/// Mounts `name` after random changes, and has the kernel add what only it can. `mounted` then runs.
pub fn kernel_shows_what_a_rescue_gives(name: &str, options: &str, mounted: impl Fn(&str)) {
    let image = "/tmp/written.img";
    let top = "/tmp/written";
    let copy = "/tmp/rescued";
    let mut stage = 0;
    Workload::new(name, Image::named(&format!("{name}.img")), 1).run(150, 30, |workload| {
        stage += 1;
        if stage == 3 {
            workload.image().save(image);
        }
    });
    sh(format!("mkdir -p {top} {copy}; mount -t xfs -o loop,{options} {image} {top}"));
    mounted(top);
    let shown = describe_folder(top.as_ref());
    // The copy goes to an XFS too, since an old tmpfs has no attributes.
    Image::named(&format!("{name}.img")).save("/tmp/copy.img");
    sh(format!("umount {top}; mount -t xfs -o loop /tmp/copy.img {copy}"));
    let inside = format!("{copy}/rescued");
    let rescue = Rescue::new(Devices::open(image).unwrap());
    let outcome = rescue.project_ids_with(xfs_health::set_project_id).into_folder(&inside).unwrap();
    let rescued = describe_folder(inside.as_ref());
    sh(format!("umount {copy}; rm {image} /tmp/copy.img"));
    assert!(outcome.whole && outcome.notes.is_empty(), "{outcome}");
    let differences: Vec<_> =
        shown.iter().filter(|(path, it)| rescued.get(*path) != Some(it)).take(3).collect();
    assert!(
        differences.is_empty() && shown.len() == rescued.len(),
        "{differences:?} {:?}",
        differences.first().map(|it| rescued.get(it.0))
    );
}

#[test]
fn it_scrubs_clean_with_its_quotas() {
    kernel_shows_what_a_rescue_gives("default", "uquota,gquota,pquota", |top| {
        let report = xfs_health::Mount::open(top).unwrap().scrub_all().run().unwrap();
        assert_eq!(report.verdict, xfs_health::Verdict::Healthy, "{report}");
        // An ACL for user 7 to read, on a file and as a directory's default.
        let entry = |tag: u16, id: u32| {
            [&tag.to_le_bytes()[..], &4u16.to_le_bytes(), &id.to_le_bytes()].concat()
        };
        let acl = [
            vec![2, 0, 0, 0],
            entry(1, !0),
            entry(2, 7),
            entry(4, !0),
            entry(0x10, !0),
            entry(0x20, !0),
        ]
        .concat();
        for (path, kind) in [("owned0", "access"), ("dir-block", "default")] {
            rustix::fs::setxattr(
                format!("{top}/{path}"),
                format!("system.posix_acl_{kind}"),
                &acl,
                rustix::fs::XattrFlags::empty(),
            )
            .unwrap();
        }
    });
}
