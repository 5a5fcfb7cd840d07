//! Checks that directories form a tree: `..` never leads round in a circle.
//!
//! The cross-reference sums show that each directory's one entry is where its `..` leads. So if there
//! are no circles, each directory can be reached from a root.

use crate::Structure;
use crate::check::context::Context;
use crate::check::inodes::totals::InodeTotals;
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;

pub(crate) fn check(context: &Context<'_>, totals: &InodeTotals) {
    let directories = &totals.directories;
    let roots = [Some(context.volume.root()), context.volume.metadata_root()];
    // For each directory, the climb that first came through it.
    let mut climbed = vec![usize::MAX; directories.len()];
    for start in (0..directories.len()).take_while(|_| !context.is_cancelled()) {
        let mut at = start;
        while climbed[at] == usize::MAX {
            climbed[at] = start;
            let (directory, parent) = directories[at];
            let found = directories.binary_search_by_key(&parent, |&(directory, _)| directory);
            let Some(next) = found.ok().filter(|_| !roots.contains(&Some(directory))) else {
                break;
            };
            if climbed[next] == start {
                let place = context.volume.inode_place(Structure::Directory, directory);
                context.report(Problem::new(place, Detail::DirectoryLoop));
            }
            at = next;
        }
    }
}
