//! The commands that print structures.

use super::Session;
use super::args::{Args, text};
use super::output::say;
use super::show::show_fields;
use crate::db::fields::{self, Value, quoted};
use crate::db::{Kind, Object, invalid};
use crate::format::basics::field::big_endian;
use crate::format::inode::Fork;
use crate::format::unverified::block_form::Form;
use crate::{Name, Result};
use serde_json::json;

#[cfg(feature = "write")]
use super::expert;
#[cfg(not(feature = "write"))]
use super::read_only as expert;

pub(super) fn print(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let object = &session.object()?.clone();
    let out = &mut session.out;
    let bytes = &object.bytes;
    let width = format!("{:x}", bytes.len() - 1).len();
    let wants_contents = args.operands.is_empty()
        || args
            .operands
            .iter()
            .any(|word| matches!(word.get(..4), Some(b"recs" | b"keys" | b"ptrs")));
    let mut trees = Kind::ALL.iter().filter_map(|kind| kind.tree());
    if wants_contents
        && object.kind.tree().is_some()
        && !trees.any(|shape| shape.has_magic(bytes, &object.geometry))
    {
        say!(
            out,
            "Bad btree magic {:#x}; coercing to {}.",
            big_endian(&bytes[..4]),
            object.type_name()
        );
    }
    match object.kind {
        Kind::Log | Kind::InodeData => {
            return Err(invalid!("no print function for type {}", object.type_name()));
        }
        Kind::Data => {
            for (line, offset) in bytes.chunks(32).zip((0..).step_by(32)) {
                let words: Vec<String> = line.chunks(4).map(|word| hex(word, "")).collect();
                say!(out, "{offset:0width$x}: {}", words.join(" "));
            }
        }
        Kind::Text | Kind::RealtimeBitmap | Kind::RealtimeSummary => {
            for (line, offset) in bytes.chunks(16).zip((0..).step_by(16)) {
                let letters: String = line
                    .iter()
                    .map(|&byte| if byte.is_ascii_alphanumeric() { byte as char } else { '.' })
                    .collect();
                say!(out, "{offset:0width$x}:  {} {letters}", hex(line, " "));
            }
        }
        Kind::Symlink if !object.geometry.is_v5() => {
            let target = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
            say!(out, "{}", quoted(target));
            out.data(|| json!({ "type": object.type_name(), "offset": object.offset(), "target": Name::from(target) }));
            return Ok(());
        }
        _ if args.operands.is_empty() => return show_fields(out, object, &[""]),
        _ => {
            let expressions: Vec<_> = args.operands.iter().map(|word| text(word)).collect();
            return show_fields(
                out,
                object,
                &expressions.iter().map(|expression| &**expression).collect::<Vec<_>>(),
            );
        }
    }
    out.data(
        || json!({ "type": object.type_name(), "offset": object.offset(), "hex": hex(bytes, "") }),
    );
    Ok(())
}

fn hex(bytes: &[u8], after_each: &str) -> String {
    bytes.chunks(1).map(|byte| hex::encode(byte) + after_each).collect()
}

pub(super) fn crc(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if !session.inspector.geometry().is_v5() {
        return Err(invalid!("crc is not supported on a v4 file system, which has no checksums"));
    }
    let kind = session.object()?.type_name();
    let tree = session
        .object()?
        .tree()
        .map_err(|_| invalid!("current type ({kind}) is not a structure"))?;
    let (field, _) =
        fields::checksum(&tree).ok_or_else(|| invalid!("No CRC field found for type {kind}"))?;
    match ["i", "r", "v"].map(|option| args.has(option)) {
        [false, false, _] => say!(session.out, "Verifying CRC:"),
        [invalidate, revalidate, false] if invalidate != revalidate => {
            expert::set_checksum(session, revalidate)?
        }
        _ => return Err(args.usage("only one option is allowed")),
    }
    let object = session.object()?.clone();
    show_fields(&mut session.out, &object, &[&field])
}

/// The fields by which a block of a tree is walked.
struct Walk {
    level: u64,
    contents: &'static [&'static str],
    first_child: &'static str,
    next: String,
}

fn walk_of(object: &Object) -> Result<Walk> {
    let number = |field| match object.fields(field)?.first().map(|field| &field.value) {
        Some(&Value::Number(number)) => Ok(number),
        _ => Err(invalid!("field {field} not found")),
    };
    let next = |header| format!("{header}.info.{}forw", object.geometry.by_version("", "hdr."));
    let (level, contents, first_child, next): (_, &[&str], _, _) =
        match (object.form(), object.kind) {
            (Some(Form::Node), Kind::Directory) => {
                (number("nhdr.level")?, &["nbtree"], "nbtree[0].before", next("nhdr"))
            }
            (Some(Form::Node), _) => {
                (number("hdr.level")?, &["btree"], "btree[0].before", next("hdr"))
            }
            (Some(Form::DirLeaf | Form::DirSingleLeaf), _) => (0, &["lents"], "", next("lhdr")),
            (Some(Form::AttrLeaf), _) => (0, &["entries", "nvlist"], "", next("hdr")),
            (Some(_), _) => {
                return Err(invalid!("Current location is not part of a dir/attr btree."));
            }
            (None, kind) if kind.tree().is_none() => {
                return Err(invalid!(
                    "type \"{}\" is not a btree type or inode",
                    object.type_name()
                ));
            }
            (None, _) => {
                let level = number("level")?;
                (
                    level,
                    if level == 0 { &["recs"] } else { &["keys", "ptrs"] },
                    "ptrs[1]",
                    "rightsib".into(),
                )
            }
        };
    Ok(Walk { level, contents, first_child, next })
}

pub(super) fn btdump(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let mut first = session.object()?.clone();
    let with_nodes = args.has("i");
    if let Some(inode) = first.as_inode() {
        let (fork, name, words) = if args.has("a") {
            (Fork::Attributes, "a", "attr")
        } else {
            (Fork::Data, first.geometry.by_version("u", "u3"), "data")
        };
        session
            .inspector
            .volume
            .fork_tree(&inode, fork)
            .ok_or_else(|| invalid!("{words} fork not in btree format"))?;
        let level = first
            .fields(name)?
            .into_iter()
            .next()
            .ok_or_else(|| invalid!("{words} fork not in btree format"))?;
        let field = |field| level.name.replace("level", field);
        if level.value == Value::Number(0) {
            return show_fields(&mut session.out, &first, &[&field("recs")]).or(Ok(()));
        }
        if with_nodes {
            show_fields(&mut session.out, &first, &[&field("keys"), &field("ptrs")])?;
        }
        first = session.inspector.follow(&first, &field("ptrs[1]"))?;
    } else if args.has("a") {
        return Err(invalid!("attrfork flag doesn't apply here"));
    }
    let mut seen = foldhash::HashSet::default();
    loop {
        let walk = walk_of(&first)?;
        let mut next = Some(first.clone());
        let mut count = 0;
        while let Some(block) = next.take().filter(|_| session.out.is_open()) {
            let sector = block.sector().0;
            if !seen.insert(sector) {
                return Err(invalid!("the tree leads to sector {sector} twice"));
            }
            if walk.level > 0 && !with_nodes {
                break;
            }
            count += 1;
            session.warn_of_damage(&block);
            say!(
                session.out,
                "{} level {} block {count} daddr {sector}",
                block.type_name(),
                walk.level
            );
            // An empty block has no such fields.
            _ = show_fields(&mut session.out, &block, walk.contents);
            next = session.inspector.follow_if_set(&block, &walk.next)?.ok();
        }
        if walk.level == 0 || !session.out.is_open() {
            return Ok(());
        }
        first = session.inspector.follow(&first, walk.first_child)?;
    }
}
