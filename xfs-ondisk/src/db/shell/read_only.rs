//! What stands in for the commands that write, in a build that cannot.

use super::Session;
use super::args::Args;
use super::session::needs_expert_mode;
use crate::Result;

pub(super) use self::{
    refuse as add_feature, refuse as attr_remove, refuse as attr_set, refuse as blocktrash,
    refuse as bmapinflate, refuse as fuzz, refuse as iunlink, refuse as link, refuse as logformat,
    refuse as set_label, refuse as set_uuid, refuse as unlink, refuse as write,
};

pub(super) fn refuse(session: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    Err(needs_expert_mode(session.out.command))
}

pub(super) fn set_checksum(_: &mut Session<'_>, _: bool) -> Result<()> {
    Err(needs_expert_mode("changing a checksum"))
}

impl Session<'_> {
    pub(super) fn write_batch(&mut self) -> Result<()> {
        Ok(())
    }

    pub(super) fn run_queue(&mut self) {}
}
