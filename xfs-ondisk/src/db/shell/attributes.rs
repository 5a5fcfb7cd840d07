//! The commands that read attributes and parent pointers.

use super::Session;
use super::args::{Args, text};
use super::output::say;
use crate::db::invalid;
use crate::format::Ino;
use crate::format::attr::Namespace;
use crate::format::inode::{Fork, ForkFormat};
use crate::volume::Attribute;
use crate::{Name, Result};
use serde_json::json;

/// A property of the file system is a trusted attribute of the root, whose name starts with this.
const PROPERTY: &[u8] = b"xfs:";

/// The namespace that the options choose, and what stands before each name.
pub(super) fn namespace(args: &Args<'_>) -> (Namespace, &'static [u8]) {
    match args.choice(&["r", "s", "u", "p", "Z"]) {
        Some("r") => (Namespace::Trusted, b""),
        Some("Z") => (Namespace::Trusted, PROPERTY),
        Some("s") => (Namespace::Security, b""),
        Some("p") => (Namespace::Parent, b""),
        _ => (Namespace::User, b""),
    }
}

/// Those of the current inode in the chosen namespace, without the prefix.
fn chosen(session: &Session<'_>, args: &Args<'_>) -> Result<Vec<Attribute>> {
    let (wanted, prefix) = namespace(args);
    let file = session.inspector.volume.file(session.current_inode()?)?;
    let all = file.attributes()?.into_iter().filter(|it| it.namespace == wanted);
    Ok(all
        .filter_map(|it| {
            Some(Attribute { name: it.name.as_bytes().strip_prefix(prefix)?.into(), ..it })
        })
        .collect())
}

/// As text, a value ends at its first NUL.
fn show(session: &mut Session<'_>, attribute: &Attribute, with_name: bool, with_value: bool) {
    let value = attribute.value.split(|&byte| byte == 0).next().unwrap_or_default();
    let parts = [(with_name, attribute.name.as_bytes()), (with_value, value)]
        .into_iter()
        .filter(|part| part.0);
    session.out.name(&parts.map(|part| part.1).collect::<Vec<_>>().join(&b'='));
    say!(session.out, "");
    session.out.data(|| json!({ "name": attribute.name, "value": with_value.then(|| Name::from(&attribute.value[..])) }));
}

pub(super) fn attr_list(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    for it in &chosen(session, args)? {
        show(session, it, true, args.has("v"));
    }
    Ok(())
}

pub(super) fn attr_get(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let name = args.operands[0];
    let inode = session.current_inode()?;
    let found = chosen(session, args)?.into_iter().find(|it| it.name.as_bytes() == name);
    let whole_name = [namespace(args).1, name].concat();
    let found = found.ok_or_else(|| {
        invalid!("failed to get attr {} on inode {inode}: No data available", text(&whole_name))
    })?;
    show(session, &found, args.has("Z"), true);
    Ok(())
}

pub(super) fn parent(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if args.has("m") {
        session.metadata_root()?;
    }
    if !session.inspector.geometry().has(crate::format::Features::PARENT) {
        session
            .out
            .warn("this file system has no parent pointers; `ncheck` finds names without them");
        return Ok(());
    }
    if args.operands.is_empty() {
        return list_parents(session, session.current_inode()?);
    }
    args.operands.iter().try_for_each(|path| {
        let inode = session.resolve(path, args)?;
        session.out.name(path);
        say!(session.out, ":");
        list_parents(session, inode)
    })
}

fn list_parents(session: &mut Session<'_>, inode: Ino) -> Result<()> {
    let file = session.inspector.volume.file(inode)?;
    let is_in_inode = file.inode().format(Fork::Attributes) == Some(ForkFormat::Local);
    for (parent, generation) in file.attributes()?.into_iter().filter_map(Attribute::into_parent) {
        let start = format!(
            "{:18}:{generation:#010x} {:3} ",
            parent.directory.0,
            parent.name.as_bytes().len()
        );
        if is_in_inode && !session.out.json {
            session.out.warn(format_args!(
                "xfs_db leaves out this pointer, which is in the inode: {} {}",
                start.trim(),
                parent.name
            ));
            continue;
        }
        session.out.text(format_args!("{start}"));
        session.out.name(parent.name.as_bytes());
        say!(session.out, "");
        session.out.data(|| json!({ "inode": inode, "directory": parent.directory, "generation": generation, "name": parent.name }));
    }
    Ok(())
}
