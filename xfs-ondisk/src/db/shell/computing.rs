//! The commands that only calculate.

use super::Session;
use super::args::{Args, number, text};
use super::output::say;
use crate::db::number::parse_number;
use crate::db::{AddressForm, Fanout, Kind, invalid};
use crate::format::btree::{LongHeader, ShortHeader};
use crate::format::hash_tree::name_hash;
use crate::format::{Features, Geometry};
use crate::metadump::obfuscate_names::{Rules, Speller};
use crate::{Name, Result};
use serde_json::json;
use std::io::Read;
use std::mem::offset_of;

const MOST_COLLISIONS: usize = 1_000_000;

/// Each tree, and the most levels that the format lets it have.
const TREES: [(&str, Kind, u8); 9] = [
    ("bnobt", Kind::FreeSpaceByBlock, 7),
    ("cntbt", Kind::FreeSpaceBySize, 7),
    ("inobt", Kind::InodeBtree, 6),
    ("finobt", Kind::FreeInodeBtree, 6),
    ("bmapbt", Kind::DataMap, 14),
    ("refcountbt", Kind::Refcounts, 6),
    ("rmapbt", Kind::ReverseMaps, 10),
    ("rtrmapbt", Kind::RealtimeReverseMaps, 21),
    ("rtrefcountbt", Kind::RealtimeRefcounts, 6),
];

pub(super) fn convert(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let form = |word| {
        AddressForm::from_name(&text(word))
            .ok_or_else(|| invalid!("unknown conversion type {}", text(word)))
    };
    let (pairs, [wanted]) = args.operands.as_chunks::<2>() else {
        return Err(args.usage("each number needs its form, and the result needs one"));
    };
    let wanted = form(wanted)?;
    let mut parts = Vec::<(AddressForm, u64)>::new();
    for &[name, value] in pairs {
        let given = form(name)?;
        if given == wanted {
            return Err(invalid!("result type same as argument"));
        }
        if parts.iter().any(|(other, _)| !other.goes_with(given)) {
            return Err(invalid!("conflicting conversion type {}", text(name)));
        }
        parts.push((given, number(value, "number")?));
    }
    let result = session.inspector.geometry().convert(&parts, wanted)?;
    say!(session.out, "{result:#x} ({result})");
    session.out.data(|| json!({ "result": result }));
    Ok(())
}

pub(super) fn hash(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let parent = args.number::<u64>("p", "inode number")?;
    for &name in &args.operands {
        let hash = match parent {
            None if !args.has("d") => name_hash(name),
            _ => {
                session.inspector.geometry().dir_hash(name)
                    ^ parent.map_or(0, |inode| (inode >> 32) as u32 ^ inode as u32)
            }
        };
        say!(session.out, "{hash:#x}");
        session.out.data(|| json!({ "name": Name::from(name), "hash": hash }));
    }
    Ok(())
}

pub(super) fn hashcoll(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let target = args.value("p").map(|word| session.host_path(word)).transpose()?;
    let count = args.number("n", "count")?.unwrap_or(1);
    if count > MOST_COLLISIONS {
        return Err(invalid!("bad count {count}: the most is {MOST_COLLISIONS}"));
    }
    let speller = args.number("s", "seed")?.map_or_else(Speller::random, Speller::seeded);
    let rules = if args.has("a") {
        Rules::Attribute
    } else if session.inspector.geometry().has(Features::CASE_INSENSITIVE) {
        Rules::FoldedFile
    } else {
        Rules::File
    };
    let mut names: Vec<Vec<u8>> = args.operands.iter().map(|name| name.to_vec()).collect();
    if args.has("i") {
        session.may_leave_image()?;
        names = vec![Vec::new()];
        std::io::stdin()
            .take(255)
            .read_to_end(&mut names[0])
            .map_err(|error| invalid!("cannot read the name: {error}"))?;
    }
    if names.is_empty() || names.iter().any(|name| !(1..=255).contains(&name.len())) {
        return Err(args.usage("a name has 1 to 255 bytes"));
    }
    for mut name in names {
        let mut seen = foldhash::HashSet::from_iter([name.clone()]);
        let original = name.clone();
        if let Some(target) = &target {
            create_name(target, &original, &name, args.has("a"))?;
        }
        for found in 0..count {
            speller.respell(&mut name, rules);
            if !seen.insert(name.clone()) {
                return Err(invalid!(
                    "the name is too short: only {found} others have its length and hash"
                ));
            }
            if let Some(target) = &target {
                create_name(target, &original, &name, args.has("a"))?;
            } else {
                session.out.name(&name);
                session
                    .out
                    .text(format_args!("{}", if session.out.terminal { '\n' } else { '\0' }));
            }
            session.out.data(|| json!({ "name": Name::from(&name[..]) }));
        }
    }
    Ok(())
}

/// A tree by its name, or by the sizes of its parts.
fn fanout(name: &str, geometry: &Geometry, block_size: u32) -> Option<Fanout> {
    let [record, key, pointer, header] = name.split(':').collect::<Vec<_>>()[..] else {
        return Fanout::of(TREES.iter().find(|tree| tree.0 == name)?.1, geometry, block_size);
    };
    let header = match header {
        "short" => offset_of!(ShortHeader, sector),
        "long" => offset_of!(LongHeader, sector),
        "shortcrc" => size_of::<ShortHeader>(),
        "longcrc" => size_of::<LongHeader>(),
        _ => return None,
    };
    let room = u64::from(block_size).checked_sub(header as u64)?;
    let size = |word: &str| parse_number(word.as_bytes());
    Some(Fanout {
        records: room.checked_div(size(record)?)?,
        children: room.checked_div(size(key)?.checked_add(size(pointer)?)?)?,
    })
}

pub(super) fn btheight(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let geometry = *session.inspector.geometry();
    let block_size = match args.value("b") {
        None => geometry.block_size,
        Some([digits @ .., b'k' | b'K']) => {
            u32::from(super::args::number::<u16>(digits, "block size")?) << 10
        }
        Some(digits) => super::args::number(digits, "block size")?,
    };
    let case = args.value("w").map(text);
    if case.as_deref().is_some_and(|case| !["max", "avg", "min", "absmax"].contains(&case)) {
        return Err(args.usage("bad case"));
    }
    let records = args.number::<u64>("n", "number of records")?.filter(|&records| records > 0);
    let every = |word: &[u8]| {
        if word == b"all" {
            TREES.map(|tree| tree.0.to_owned()).to_vec()
        } else {
            vec![text(word).into_owned()]
        }
    };
    for name in args.operands.iter().flat_map(|word| every(word)) {
        let unknown = || invalid!("bad btree type {name}");
        if case.as_deref() == Some("absmax") {
            let levels = TREES.iter().find(|tree| tree.0 == name).ok_or_else(unknown)?.2;
            say!(session.out, "{name}: {levels}");
            session.out.data(|| json!({ "tree": name, "most_levels": levels }));
            continue;
        }
        let records = records.ok_or_else(|| args.usage("the number of records is needed"))?;
        let mut fanout = fanout(&name, &geometry, block_size).ok_or_else(unknown)?;
        // As in xfs_db, the worst case is half of the average one when both are shown.
        for (option, words, numerator, denominator) in
            [("max", "best", 1, 1), ("avg", "average", 3, 4), ("min", "worst", 1, 2)]
        {
            if case.as_deref().is_none_or(|case| case == option) {
                fanout = fanout.scaled(numerator, denominator);
                let levels = fanout.levels(records).ok_or_else(|| {
                    invalid!("{name}: a block of {block_size} bytes holds too little")
                })?;
                say!(
                    session.out,
                    "{name}: {words} case per {block_size}-byte block: {} records (leaf) / {} keyptrs (node)",
                    fanout.records,
                    fanout.children
                );
                show_levels(session, records, &levels);
                session.out.data(
                    || json!({ "tree": name, "case": words, "fanout": fanout, "levels": levels }),
                );
            }
        }
    }
    Ok(())
}

fn show_levels(session: &mut Session<'_>, records: u64, levels: &[u64]) {
    let count =
        |number: u64, noun: &str| format!("{number} {noun}{}", if number == 1 { "" } else { "s" });
    for (level, (records, &blocks)) in
        [records].into_iter().chain(levels.iter().copied()).zip(levels).enumerate()
    {
        say!(
            session.out,
            "level {level}: {}, {}",
            count(records, "record"),
            count(blocks, "block")
        );
    }
    let total = levels.iter().copied().fold(0, u64::saturating_add);
    say!(session.out, "{}, {} total", count(levels.len() as u64, "level"), count(total, "block"));
}

/// Gives `target`, on a mounted file system, an attribute of this name, or a hard link to `original`.
#[cfg(target_os = "linux")]
fn create_name(
    target: &std::path::Path,
    original: &[u8],
    name: &[u8],
    is_attribute: bool,
) -> Result<()> {
    use std::os::unix::{ffi::OsStrExt, fs::OpenOptionsExt};
    let path = |name| target.join(std::ffi::OsStr::from_bytes(name));
    let created = if is_attribute {
        rustix::fs::setxattr(
            target,
            [b"user.", name].concat(),
            b"1",
            rustix::fs::XattrFlags::empty(),
        )
        .map_err(Into::into)
    } else if name.contains(&b'/') {
        Err(std::io::ErrorKind::InvalidInput.into())
    } else if name == original {
        std::fs::File::options().write(true).create_new(true).mode(0o600).open(path(name)).map(drop)
    } else {
        std::fs::hard_link(path(original), path(name))
    };
    created.map_err(|error: std::io::Error| {
        invalid!("cannot create {} in {target:?}: {error}", Name::from(name))
    })
}

#[cfg(not(target_os = "linux"))]
fn create_name(_: &std::path::Path, _: &[u8], _: &[u8], _: bool) -> Result<()> {
    Err(invalid!("hashcoll -p needs Linux"))
}
