//! Our reader against xfs_db and mkfs.xfs.

use std::collections::HashMap;
use std::process::Command;
use xfs_health_dev::{Image, devices, image_names};
use xfs_ondisk::check::Verdict;
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::format::{Layout, Style, Uuid};
use xfs_ondisk::{Check, Devices, Volume};
use zerocopy::IntoBytes;

fn run(program: &str, args: &[&str]) -> String {
    let done = Command::new(program).args(args).output().unwrap();
    assert!(done.status.success(), "{program} {args:?}: {}", String::from_utf8_lossy(&done.stderr));
    String::from_utf8_lossy(&done.stdout).into()
}

fn db(image: &str, script: &str) -> String {
    run(
        "xfs_db",
        &["-r", "-f", image]
            .into_iter()
            .chain(script.split("; ").flat_map(|command| ["-c", command]))
            .collect::<Vec<_>>(),
    )
}

/// Compares each field that xfs_db prints under `prefix` with ours, and counts them.
fn compare<T: Layout + IntoBytes>(printed: &str, prefix: &str, ours: &T) -> usize {
    let theirs: HashMap<&str, &str> =
        printed.lines().filter_map(|line| line.strip_prefix(prefix)?.split_once(" = ")).collect();
    let compared = T::FIELDS.iter().filter_map(|field| {
        let text = theirs.get(field.name)?.split(' ').next()?;
        let expected = match (field.style, field.read(ours.as_bytes())) {
            (Style::Uuid, _) => {
                Uuid(*ours.as_bytes()[field.bit_offset / 8..].first_chunk()?).to_string()
            }
            // It prints nothing for the roots of absent trees, and moves the name with wide counts.
            _ if text.is_empty() || field.name.ends_with("extents") && !prefix.is_empty() => {
                return None;
            }
            (Style::Pointer, Some(value)) if value.count_ones() as usize == field.bits => {
                "null".into()
            }
            (Style::Decimal | Style::Signed | Style::Pointer, Some(value))
            | (Style::Hex | Style::Octal, Some(value @ 0)) => value.to_string(),
            (Style::Hex | Style::Checksum, Some(value)) => {
                format!("{value:#x}").replace("0x0", "0")
            }
            (Style::Octal, Some(value)) => format!("0{value:o}"),
            _ => return None,
        };
        assert_eq!(text, expected, "{prefix}{}", field.name);
        Some(())
    });
    compared.count()
}

/// The rows of a `btdump`, such as `1:[103,1]`.
fn rows(printed: &str) -> Vec<Vec<String>> {
    let row = |line: &str| {
        Some(
            line.split_once(":[")?
                .1
                .trim_end_matches([']', ' '])
                .split(',')
                .map(String::from)
                .collect(),
        )
    };
    printed.lines().filter_map(row).collect()
}

#[test]
fn parsed_fields_are_those_of_xfs_db() {
    let folder = tempfile::tempdir().unwrap();
    for name in image_names() {
        let image = Image::named(&format!("{name}.img"));
        let path = format!("{}/{name}", folder.path().display());
        image.save(&path);
        let volume = Volume::open(devices(&name, image)).unwrap();
        println!("{name}");
        assert!(compare(&db(&path, "sb 0; print"), "", volume.superblock()) > 50);
        assert!(compare(&db(&path, "agf 1; print"), "", &volume.agf(1).unwrap()) > 15);
        assert!(compare(&db(&path, "agi 1; print"), "", &volume.agi(1).unwrap()) > 12);
        let free = volume
            .free_extents(0)
            .unwrap()
            .into_iter()
            .map(|extent| vec![extent.start.to_string(), extent.blocks.to_string()]);
        assert_eq!(free.collect::<Vec<_>>(), rows(&db(&path, "agf 0; addr bnoroot; btdump")));
        let chunks =
            volume.inode_chunks(0).unwrap().into_iter().map(|chunk| chunk.first.to_string());
        assert!(chunks.eq(
            rows(&db(&path, "agi 0; addr root; btdump")).into_iter().map(|row| row[0].clone())
        ));
        if let Ok(mappings) = volume.reverse_maps(xfs_ondisk::format::Group::Ag(0)) {
            let ours = mappings.iter().map(|map| {
                [
                    map.start.get().into(),
                    map.blocks.get().into(),
                    map.owner.get() as i64,
                    map.file_block() as i64,
                    map.is_unwritten().into(),
                    map.is_attr_fork().into(),
                    map.is_map_block().into(),
                ]
            });
            assert_eq!(
                ours.map(|row| row.map(|cell| cell.to_string()).to_vec()).collect::<Vec<_>>(),
                rows(&db(&path, "agf 0; addr rmaproot; btdump"))
            );
        }
        if name == "dirty-log" {
            continue; // Its files are only in the log.
        }
        for file_name in ["fragmented", "unwritten", "dir-btree", "symlink-long"] {
            let file = volume.lookup(file_name).unwrap();
            let printed = db(&path, &format!("path /{file_name}; print; bmap -d"));
            assert!(compare(&printed, "core.", file.inode().core()) > 14);
            assert!(
                file.inode()
                    .extension()
                    .is_none_or(|extension| compare(&printed, "v3.", extension) == 7)
            );
            let theirs =
                printed.lines().filter(|line| line.starts_with("data offset")).map(|line| {
                    line.split(' ').filter_map(|word| word.parse().ok()).collect::<Vec<u64>>()
                });
            assert!(
                theirs.eq(file.extents(Fork::Data).unwrap().iter().map(|extent| vec![
                    extent.file_block,
                    extent.start.0,
                    extent.blocks,
                    extent.unwritten.into()
                ])),
                "{file_name}"
            );
        }
    }
}

#[test]
fn whatever_mkfs_makes_is_healthy() {
    let folder = tempfile::tempdir().unwrap();
    let path = format!("{}/image", folder.path().display());
    let layouts = [
        (8 << 20, ""),
        (128 << 10, "-d agcount=1000"),
        (2048, "-b size=65536 -s size=32768 -i size=512"),
        (2048, "-b size=16384 -i sparse=0,size=2048 -n size=65536"),
        (512, "-b size=1024 -n size=65536 -d agcount=2"),
        (512, "-b size=2048 -s size=2048 -m metadir=1,uquota,gquota,pquota"),
        (512, "-m metadir=1,rmapbt=0,reflink=0,autofsck=check"),
        (512, "-m crc=0 -i align=0,projid32bit=0 -l version=1,lazy-count=0"),
        (512, "-m crc=0 -b size=65536 -i size=256"),
        (
            4096,
            "-d su=256k,sw=3,extszinherit=64,cowextsize=32,projinherit=5,daxinherit=1 -l su=256k",
        ),
        (4096, "-r zoned=1,reserved=256m"),
    ];
    for (megabytes, options) in layouts {
        std::fs::File::create(&path).unwrap().set_len(megabytes << 20).unwrap();
        run(
            "mkfs.xfs",
            &["-q", &path].into_iter().chain(options.split_whitespace()).collect::<Vec<_>>(),
        );
        let report = Check::new(Devices::open(&path).unwrap()).run().unwrap();
        assert!(
            report.verdict == Verdict::Healthy && report.findings.is_empty(),
            "{options}: {report}"
        );
    }
}
