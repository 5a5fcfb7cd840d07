//! Gathers the changes of several commands, so that they are written, and synced, together.

use super::Session;
use super::args::text;
use super::session::Queue;
use crate::db::invalid;
use crate::format::Ino;
use crate::format::attr::Namespace;
use crate::write::{Change, IfPresent};
use crate::{Error, Result};

/// A batch is written when it holds this many bytes.
const LARGEST_BATCH: u64 = 64 << 20;

impl Session<'_> {
    /// If they fail together, they run one by one, so that each says what it would have.
    pub(super) fn run_queue(&mut self) {
        let Queue { inode: Some(inode), attributes, .. } = std::mem::take(&mut self.queue) else {
            return;
        };
        let all =
            attributes.iter().map(|(namespace, name, value)| (*namespace, &name[..], &value[..]));
        if self.allocating(|change| change.set_attributes(inode, all)).is_err() {
            let command = std::mem::replace(&mut self.out.command, "attr_set");
            for (namespace, name, value) in attributes {
                let set = self.set_attribute(inode, namespace, &name, &value, IfPresent::Either);
                _ = self.conclude(set);
            }
            self.out.command = command;
        }
    }

    pub(super) fn set_attribute(
        &mut self,
        inode: Ino,
        namespace: Namespace,
        name: &[u8],
        value: &[u8],
        if_present: IfPresent,
    ) -> Result<()> {
        let set = self
            .allocating(|change| change.set_attribute(inode, namespace, name, value, if_present));
        set.map_err(|error| {
            failed(error, format_args!("failed to set attr {} on inode {inode}", text(name)))
        })
    }

    /// Runs `step` as a part of the batch. Until that is written, the inspector reads through it.
    pub(super) fn allocating<T>(
        &mut self,
        step: impl FnOnce(&mut Change) -> Result<T>,
    ) -> Result<T> {
        let mut change = match self.batch.take() {
            Some(change) => change,
            None => {
                let change = self.editor()?.change()?;
                self.inspector = change.volume().clone().into();
                change
            }
        };
        let result = step(&mut change);
        let is_due = !self.is_batching || change.pending_bytes() >= LARGEST_BATCH;
        self.batch = Some(change);
        if is_due {
            self.write_batch()?;
        }
        result
    }

    pub(super) fn write_batch(&mut self) -> Result<()> {
        self.run_queue();
        let Some(change) = self.batch.take() else { return Ok(()) };
        let written = change.commit();
        written.and(self.refresh())
    }
}

/// xfs_db's words, where it is a refusal.
pub(super) fn failed(error: Error, what: std::fmt::Arguments<'_>) -> Error {
    match error {
        Error::Refused(why) => invalid!("{what}: {why}"),
        Error::NotFound(_) => invalid!("{what}: No such file or directory"),
        other => other,
    }
}
