//! What an object can tell by way of its field table.

use super::Object;
use crate::Result;
use crate::db::fields::{self, FieldValue, Node};
use crate::db::invalid;

impl Object {
    /// The fields that an expression such as `recs[1-3].startblock` selects. The empty one selects all.
    pub fn fields(&self, expression: &str) -> Result<Vec<FieldValue>> {
        let tree = self.tree()?;
        Ok(fields::select(&tree, expression)?
            .iter()
            .flat_map(|selected| selected.values(self))
            .collect())
    }

    /// Whether its checksum is right: `None` if it has none.
    pub fn checksum_is_right(&self) -> Option<bool> {
        self.checksum_offset().map(|at| self.is_sealed(at))
    }

    pub(in crate::db) fn checksum_offset(&self) -> Option<usize> {
        self.geometry.is_v5().then(|| fields::checksum(&self.tree().ok()?).map(|(_, at)| at))?
    }

    pub(in crate::db) fn tree(&self) -> Result<Vec<Node>> {
        fields::describe(self).ok_or_else(|| invalid!("no fields for type {}", self.type_name()))
    }
}
