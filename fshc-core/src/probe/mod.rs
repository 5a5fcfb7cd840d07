//! The standard probes, which work on any file system: first the root, then reads and writes.

mod read;
mod root;
mod sample;
mod tally;
mod write;

pub(crate) use root::open_root;

use crate::{Checker, Context, Verdict};
use tally::Tally;

/// Stat, identity and open of the root; then two passes of reading and writing files.
pub(crate) struct StandardProbes;

impl Checker for StandardProbes {
    fn name(&self) -> &str {
        "standard"
    }

    fn check(&self, context: &Context<'_>) -> Verdict {
        // All further I/O goes through this descriptor, so none can land on the bare directory
        // that an unmount leaves behind.
        let root =
            match root::retry_once(context, || open_root(context.mountpath(), context.checkers)) {
                Ok(root) => root,
                Err(fault) => return fault.verdict(),
            };
        let (mut tally, mut sampler) = (Tally::new(context), sample::Sampler::new(&root));
        if let Some(offender) =
            context.offender().and_then(|path| path.strip_prefix(&context.mountpath().path).ok())
        {
            sampler.read_offender(offender, &mut tally);
        }
        for files in [context.config().test_files, 2 * context.config().test_files] {
            if let Err(fault) = sampler.read_some(files, &mut tally) {
                return tally.verdict().and(fault.verdict());
            }
            if !context.mountpath().read_only {
                write::probe(&root, files, &mut tally);
            }
        }
        tally.verdict()
    }
}
