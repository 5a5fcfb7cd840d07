//! From a map of bad sectors to the hurt files, and to the page.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use xfs_health_dev::{Flaky, Image, cases};
use xfs_ondisk::check::{Report, Verdict};
use xfs_ondisk::disk::{BadMap, Options};
use xfs_ondisk::format::inode::{FileType, Fork};
use xfs_ondisk::format::{Group, Ino};
use xfs_ondisk::volume::HarmKind;
use xfs_ondisk::{Check, Devices, Error, Volume, page, rescue::Rescue};

/// `bad` must be in order. It also sees that none of it is read.
fn check(image: Image, bad: &[Range<u64>]) -> Report {
    check_keeping(image, bad, 1000)
}

fn check_keeping(image: Image, bad: &[Range<u64>], most_findings: usize) -> Report {
    let mut text = "# a comment\n0x0 + 1\n".to_string();
    let mut end = 0;
    for (range, sign) in bad.iter().zip("?*/-".chars().cycle()) {
        text += &format!(
            "{end:#x} {:#x} +\n{} {} {sign}\n",
            range.start - end,
            range.start,
            range.end - range.start
        );
        end = range.end;
    }
    text += &format!("{end} {} +\n", image.size - end);
    let device = Arc::new(Flaky::new(image));
    let disk = Options::new()
        .bad_map(BadMap::read(text.as_bytes()).unwrap())
        .open_device(device.clone(), None)
        .unwrap();
    let check = Check::new(disk.whole().devices().unwrap()).max_findings(most_findings);
    let report = check.map(true).run().unwrap();
    for read in device.reads() {
        assert!(
            !bad.iter()
                .any(|it| it.start < read.sectors.end * 512 && read.sectors.start * 512 < it.end)
        );
    }
    report
}

/// Each sector of file contents, with the files and offsets that it holds.
fn contents(volume: &Volume) -> BTreeMap<u64, Vec<(Ino, Range<u64>)>> {
    let geometry = volume.geometry();
    let mut sectors = BTreeMap::<_, Vec<_>>::new();
    let block = u64::from(geometry.block_size);
    let own: Vec<_> = volume.metadata_files().unwrap().iter().map(|it| it.inode).collect();
    for number in (0..geometry.ag_count)
        .flat_map(|ag| volume.inodes(ag).unwrap())
        .filter(|it| !own.contains(it))
    {
        let file = volume.file(number).unwrap();
        let extents = file.extents(Fork::Data).unwrap().into_iter();
        for extent in extents.filter(|it| !it.unwritten && file.file_type() == FileType::Regular) {
            for within in (0..extent.blocks * block).step_by(512) {
                let start = extent.file_block * block + within;
                let bytes = start..file.metadata().size.min(start + 512);
                let holders =
                    sectors.entry(geometry.block_offset(extent.start) + within).or_default();
                holders.extend((!bytes.is_empty()).then_some((number, bytes)));
            }
        }
    }
    sectors
}

#[test]
fn exactly_the_bytes_in_bad_sectors_are_lost() {
    for (seed, name) in (0..).zip(["default", "v4", "rhel8-tight", "block1k"]) {
        let image = Image::named(&format!("{name}.img"));
        let mut random = fastrand::Rng::with_seed(seed);
        let mut chosen = contents(&Volume::open(Devices::new(image.clone())).unwrap());
        chosen.retain(|_, _| random.u8(..) < 20);
        let report =
            check(image, &chosen.keys().map(|&start| start..start + 512).collect::<Vec<_>>());
        let mut expected: Vec<_> = chosen
            .into_values()
            .flatten()
            .flat_map(|(inode, it)| it.map(move |byte| (inode, byte)))
            .collect();
        expected.sort();
        let mut found: Vec<_> = report
            .losses
            .iter()
            .flat_map(|loss| loss.ranges.iter().cloned().flatten().map(|byte| (loss.inode, byte)))
            .collect();
        found.sort();
        assert!(expected.len() > 5000 && found == expected, "{name}");
        assert!(
            report.verdict == Verdict::Damaged
                && report.losses.iter().all(|loss| !loss.paths.is_empty())
        );
        assert!(report.findings[0].files.iter().all(|file| !file.paths.is_empty()));
        assert!(report.losses.iter().all(|loss| report.brief().contains(&loss.to_string())));
    }
}

#[test]
fn every_hurt_file_is_listed_however_many_findings_are_left_out() {
    let image = Image::named("default.img");
    let volume = Volume::open(Devices::new(image.clone())).unwrap();
    let inodes = (0..4).flat_map(|ag| volume.inodes(ag).unwrap());
    let empty_files = inodes.filter(|&inode| {
        let metadata = volume.file(inode).unwrap().metadata();
        metadata.file_type == FileType::Regular && metadata.size == 0
    });
    let starts = empty_files.map(|inode| volume.geometry().inode_offset(inode));
    let report = check_keeping(image, &starts.map(|it| it..it + 512).collect::<Vec<_>>(), 3);
    let named: Vec<_> = report.losses.iter().filter(|loss| !loss.paths.is_empty()).collect();
    assert!(report.omitted > 0 && named.len() > 100, "{} files", named.len());
    let text = report.brief();
    assert!(named.iter().all(|loss| text.contains(&loss.to_string())), "{text}");
}

#[test]
fn bad_sectors_in_free_space_hurt_nothing() {
    let image = Image::named("default.img");
    let volume = Volume::open(Devices::new(image.clone())).unwrap();
    let offset = |ag, block: u32| volume.geometry().group_offset(Group::Ag(ag), block.into());
    let free = (0..4).flat_map(|ag| {
        let extents = volume.free_extents(ag).unwrap().into_iter();
        extents
            .map(move |it| offset(ag, it.start.get())..offset(ag, it.start.get() + it.blocks.get()))
    });
    let report = check(image, &free.collect::<Vec<_>>());
    assert!(
        report.verdict == Verdict::Healthy
            && report.losses.is_empty()
            && report.findings.len() == 1,
        "{report}"
    );
}

#[test]
fn a_lost_inode_or_log_does_not_end_the_list() {
    let image = Image::named("v4.img");
    let volume = Volume::open(Devices::new(image.clone())).unwrap();
    let geometry = volume.geometry();
    let plain = volume.lookup("/plain").unwrap();
    let inode = geometry.inode_offset(volume.lookup("/attr-node").unwrap().number()) / 512 * 512;
    let data = geometry.block_offset(plain.extents(Fork::Data).unwrap()[0].start);
    let mut bad = [inode, data, geometry.block_offset(geometry.log_start.unwrap())]
        .map(|start| start..start + 512);
    bad.sort_by_key(|range| range.start);
    let report = check(image, &bad);
    let harm = |path: &str| {
        report.losses.iter().find(|it| it.paths.contains(&path.into())).map(|it| it.harms[0].kind)
    };
    assert_eq!(
        (harm("/plain"), harm("/attr-node")),
        (Some(HarmKind::Contents), Some(HarmKind::Gone)),
        "{report}"
    );
}

#[test]
fn the_totals_say_that_files_may_have_gone_with_their_directories() {
    let mut image = Image::named("default.img");
    image.write(0, &vec![0; 1 << 20]);
    let report = Check::new(Devices::new(image)).run().unwrap();
    let directories = report.losses.iter().filter(|it| it.file_type == Some(FileType::Directory));
    assert_eq!(report.totals.unwrap().incomplete_directories, directories.count() as u64);
    assert!(report.to_string().contains("More files may be gone from 11 damaged"), "{report}");
}

#[test]
fn a_bad_first_sector_is_tried_once_for_all_signatures_and_once_by_the_check() {
    let mut device = Flaky::new(Image::named("default.img"));
    device.dead = 0..1;
    let device = Arc::new(device);
    let disk = Options::new().open_device(device.clone(), None).unwrap();
    assert_eq!(device.failed_reads(), 1);
    let report = Check::new(disk.whole().devices().unwrap()).run().unwrap();
    assert_eq!(
        (report.verdict, report.covered.allocation_groups, device.failed_reads()),
        (Verdict::Damaged, 4, 2)
    );
}

#[test]
fn a_malformed_map_is_refused_with_its_line() {
    for (text, words) in [
        ("", "no part"),
        ("0 +\n0 512 x\n", "line 2"),
        ("0 +\n0 512 +\n256 512 +\n", "line 3"),
        ("0 +\n1 0xffffffffffffffff +\n", "too large"),
        ("12345\n", "line 1"),
    ] {
        assert!(
            matches!(BadMap::read(text.as_bytes()), Err(Error::BadMap(why)) if why.contains(words)),
            "{text}"
        );
    }
    let short = BadMap::read(&b"0 +\n512 512 +\n"[..]).unwrap();
    assert_eq!(short.bad_ranges(4096), [0..512, 1024..4096]);
}

#[test]
fn a_page_is_small_holds_only_text_and_has_no_loose_link() {
    let image = Image::named("default.img");
    let sectors = contents(&Volume::open(Devices::new(image.clone())).unwrap());
    let damaged = cases("default")
        .into_iter()
        .find(|case| case.change.starts_with("core.nlinkv2"))
        .unwrap()
        .apply(image);
    let mut report = check(
        damaged,
        &sectors.keys().step_by(3).map(|&start| start..start + 512).collect::<Vec<_>>(),
    );
    report.losses[0].paths[0] = "/<script>alert('x')</script>&".into();
    let html = page::of_report("<b>", &report);
    assert!(
        html.contains("&#60;script&#62;")
            && !html.contains("<script")
            && !html.contains("<title><b>")
    );
    let links: Vec<_> =
        html.split("href=#").skip(1).map(|rest| rest.split('>').next().unwrap()).collect();
    let has_target =
        |link: &&str| [' ', '>'].iter().any(|end| html.contains(&format!("id={link}{end}")));
    assert!(links.len() > 4 && links.iter().all(has_target));

    report.losses[0].paths[0] = vec![b'<'; 4000].into();
    report.losses = std::iter::repeat_n(report.losses.clone(), 300).flatten().collect();
    report.findings = std::iter::repeat_n(report.findings.clone(), 5000).flatten().collect();
    let html = page::of_report("large", &report);
    assert!(
        html.len() < 2 << 20 && html.contains("<svg class=map") && html.contains("more, which")
    );
}

#[test]
fn a_rescue_says_that_zeroes_may_lie_in_files_too_unless_it_has_a_map() {
    let mut image = Image::named("default.img");
    let volume = Volume::open(Devices::new(image.clone())).unwrap();
    let inode = volume.geometry().inode_offset(volume.lookup("/fifo").unwrap().number());
    let warns = |devices| {
        Rescue::new(devices).dry_run().unwrap().notes.iter().any(|it| it.contains("zeroed too"))
    };
    assert!(!warns(Devices::new(image.clone())));
    image.write(inode, &[0; 512]);
    assert!(warns(Devices::new(image.clone())));
    let map = format!(
        "0 + 1\n0 {inode} +\n{inode} 512 -\n{} {} +\n",
        inode + 512,
        image.size - inode - 512
    );
    let options = Options::new().bad_map(BadMap::read(map.as_bytes()).unwrap());
    assert!(!warns(options.open_device(Arc::new(image), None).unwrap().whole().devices().unwrap()));
}
