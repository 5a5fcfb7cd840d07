//! Prints fields, for the commands that read them and for those that change them.

use super::output::{Output, say};
use crate::Result;
use crate::db::{Object, fields};
use serde_json::json;

/// Prints nothing unless every expression is good.
pub(super) fn show_fields(
    out: &mut Output<'_>,
    object: &Object,
    expressions: &[&str],
) -> Result<()> {
    let tree = object.tree()?;
    let selections = expressions
        .iter()
        .map(|expression| fields::select(&tree, expression))
        .collect::<Result<Vec<_>>>()?;
    let selected = || selections.iter().flatten();
    selected().for_each(|field| say!(out, "{} = {}", field.name, field.text(object)));
    out.data(|| {
        let fields: Vec<_> = selected().flat_map(|field| field.values(object)).collect();
        json!({ "type": object.type_name(), "offset": object.offset(), "fields": fields })
    });
    Ok(())
}
