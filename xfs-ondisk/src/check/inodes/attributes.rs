//! One inode's attributes: names, values, ACLs and parent pointers.

use crate::check::context::Context;
use crate::check::crossref::recorder::{Link, SumRecorder};
use crate::format::attr::AttrValue;
use crate::format::inode::Inode;
use crate::format::{Code, Fault, Ino, acl};
use crate::volume::walk::fork::ForkReader;

/// Returns `None` unless all attributes were read. `names` is scratch space.
#[inline]
pub(crate) fn check(
    reader: &mut ForkReader<'_, Context<'_>>,
    inode: &Inode<'_>,
    recorder: &mut SumRecorder<'_>,
    names: &mut Vec<u64>,
) -> Option<()> {
    let context = reader.observer;
    // The mount will go on deleting this file, whose attribute blocks may be half gone.
    if inode.links() == 0 && context.intents.is_logged(inode.number()) {
        return Some(());
    }
    let changing = context.intents.on_file(inode.number()).map(|work| &work.parent_pointers);
    let mut enter = |directory, generation, name: &[u8]| {
        recorder.parent_pointer(Link::new(context, inode.number(), directory, generation, name));
    };
    let to_come = changing.into_iter().flatten().filter(|(_, will_be_there)| **will_be_there);
    to_come.for_each(|((directory, generation, name), _)| {
        enter(*directory, *generation, name.as_bytes())
    });
    let mut remote = Vec::new();
    names.clear();
    let whole = reader.walk_attributes(inode, |attr| {
        match (attr.parent(), attr.value) {
            // One name can stand in many directories, and a duplicate shows as a pointer too many.
            (Some(parent), _) => {
                let directory = Ino(parent.inode.get());
                let generation = parent.generation.get();
                if !changing
                    .is_some_and(|all| all.contains_key(&(directory, generation, attr.name.into())))
                {
                    enter(directory, generation, attr.name);
                }
                return Ok(());
            }
            (None, AttrValue::Local(value)) if acl::is_acl(&attr) => _ = acl::parse(value)?,
            (None, AttrValue::Local(_)) => {}
            (None, AttrValue::Remote { block, length }) => {
                remote.push((block, length, acl::is_acl(&attr)))
            }
        }
        names.push(context.fingerprint(attr.name).wrapping_add(attr.namespace as u64));
        Ok(())
    });
    let Ok(true) = whole else { return None };
    if has_duplicates(names) {
        _ = reader.accept(Err(Fault::text(
            "name",
            "two attributes with one name",
            "each name once",
        )
        .says("two extended attributes have the same name")
        .code(Code::DuplicateName)));
    }
    // A large value has blocks of its own, which no other value may share.
    remote.sort_unstable();
    let mut free_from = 0;
    for (block, length, is_acl) in remote {
        let apart = crate::format::verify::fault::at_least("valueblk", block, free_from)
            .map_err(|fault| fault.code(Code::DoublyOwned));
        let Ok(true) = reader.accept(apart) else { return None };
        free_from =
            u64::from(block) + crate::format::remote::blocks_for(context.geometry, length as usize);
        let value = reader.read_remote_value(block, length).ok()??;
        if is_acl {
            _ = reader.accept(acl::parse(&value).map(drop));
        }
    }
    Some(())
}

/// Whether two of these fingerprints are the same. Sorts them.
#[inline]
pub(crate) fn has_duplicates(fingerprints: &mut [u64]) -> bool {
    fingerprints.sort_unstable();
    fingerprints.windows(2).any(|pair| pair[0] == pair[1])
}
