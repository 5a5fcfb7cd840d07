//! Field expressions: names joined by dots, each with an optional index or range.

use super::node::{Body, Leaf, Link, Look, Node};
use crate::Result;
use crate::db::invalid;
use crate::db::number::parse_number;
use std::ops::Range;

/// What prints under one name.
pub(in crate::db) struct Selected<'a> {
    pub name: String,
    pub(super) part: Part<'a>,
}

pub(super) enum Part<'a> {
    Leaf(&'a Leaf),
    /// Elements of an array that do not print field by field, from index `first` on.
    Slice {
        array: &'a str,
        first: usize,
        items: &'a [Node],
        look: Look,
    },
    /// A fork that holds nothing.
    Empty,
}

struct Step<'a> {
    name: &'a str,
    indices: Option<(u64, u64)>,
}

fn parse(expression: &str) -> Option<Vec<Step<'_>>> {
    let steps = expression.split('.').map(|step| {
        let Some((name, rest)) = step.split_once('[') else {
            return (!step.is_empty()).then_some(Step { name: step, indices: None });
        };
        let inside = rest.strip_suffix(']')?;
        let (low, high) = inside.split_once('-').unwrap_or((inside, inside));
        Some(Step {
            name,
            indices: Some((parse_number(low.as_bytes())?, parse_number(high.as_bytes())?)),
        })
    });
    if expression.is_empty() { Some(Vec::new()) } else { steps.collect() }
}

pub(in crate::db) fn select<'a>(nodes: &'a [Node], expression: &str) -> Result<Vec<Selected<'a>>> {
    let steps =
        parse(expression).ok_or_else(|| invalid!("bad syntax in field name {expression}"))?;
    let mut selected = Vec::new();
    in_group(nodes, "", &steps, &mut selected)?;
    Ok(selected)
}

fn in_group<'a>(
    members: &'a [Node],
    prefix: &str,
    steps: &[Step<'_>],
    selected: &mut Vec<Selected<'a>>,
) -> Result<()> {
    let name = |node: &Node| {
        if prefix.is_empty() { node.name.into() } else { format!("{prefix}.{}", node.name) }
    };
    let Some((step, rest)) = steps.split_first() else {
        return members.iter().try_for_each(|node| in_node(node, name(node), None, &[], selected));
    };
    let called = |name: &str| members.iter().find(|node| node.name == name);
    // The manual has the names of v4, and an older one for a quota's type.
    let alias = match step.name {
        "u" => "u3",
        "sfdir2" => "sfdir3",
        "flags" => "type",
        "bmbt_block" => "bmbtblock",
        "attr_fork" => "attrfork",
        "unwritten" => "extentflag",
        other => other,
    };
    let node = called(step.name)
        .or_else(|| called(alias))
        .ok_or_else(|| invalid!("field {} not found", step.name))?;
    in_node(node, name(node), step.indices, rest, selected)
}

fn in_node<'a>(
    node: &'a Node,
    name: String,
    indices: Option<(u64, u64)>,
    steps: &[Step<'_>],
    selected: &mut Vec<Selected<'a>>,
) -> Result<()> {
    match (&node.body, steps.first()) {
        (Body::Leaf(_) | Body::Group(_), _) if indices.is_some() => {
            return Err(invalid!("field {} is not an array", node.name));
        }
        (Body::Leaf(_), Some(step)) => return Err(invalid!("field {} not found", step.name)),
        (Body::Leaf(leaf), None) => selected.push(Selected { name, part: Part::Leaf(leaf) }),
        (Body::Group(members), None) if members.is_empty() => {
            selected.push(Selected { name, part: Part::Empty })
        }
        (Body::Group(members), _) => in_group(members, &name, steps, selected)?,
        (Body::Array { indices: claimed, items, look }, _) => {
            let first = claimed.start;
            let range = resolve(node.name, first..first + items.len(), indices)?;
            let items = &items[range.start - first..range.end - first];
            let range = if indices.is_none() { claimed.clone() } else { range };
            if *look == Look::Fields || !steps.is_empty() {
                return in_elements(&name, items, range, steps, selected);
            }
            let span = if range.len() == 1 {
                range.start.to_string()
            } else {
                format!("{}-{}", range.start, range.end - 1)
            };
            let part = Part::Slice { array: node.name, first: range.start, items, look: *look };
            selected.push(Selected { name: format!("{name}[{span}]"), part });
        }
    }
    Ok(())
}

/// Elements can differ, as entries and gaps do, so it is enough that one has the field.
fn in_elements<'a>(
    name: &str,
    items: &'a [Node],
    range: Range<usize>,
    steps: &[Step<'_>],
    selected: &mut Vec<Selected<'a>>,
) -> Result<()> {
    let results = items
        .iter()
        .zip(range)
        .map(|(item, index)| in_node(item, format!("{name}[{index}]"), None, steps, selected));
    results.reduce(Result::or).unwrap_or(Ok(()))
}

fn resolve(array: &str, valid: Range<usize>, indices: Option<(u64, u64)>) -> Result<Range<usize>> {
    let Some((low, high)) = indices else { return Ok(valid) };
    let span = if low == high { format!("index {low}") } else { format!("indices {low}-{high}") };
    if low > high || low < valid.start as u64 || high >= valid.end as u64 {
        return Err(invalid!(
            "{span} for field {array} out of range {}-{}",
            valid.start,
            valid.end - 1
        ));
    }
    Ok(low as usize..high as usize + 1)
}

impl<'a> Selected<'a> {
    /// Each field in it, with its whole name.
    pub(super) fn leaves(&self) -> Vec<(String, &'a Leaf)> {
        let (first, items) = match self.part {
            Part::Leaf(leaf) => return vec![(self.name.clone(), leaf)],
            Part::Slice { first, items, .. } => (first, items),
            Part::Empty => return Vec::new(),
        };
        let array = self.name.rsplit_once('[').map_or("", |(array, _)| array);
        let mut elements = Vec::new();
        _ = in_elements(array, items, first..first + items.len(), &[], &mut elements);
        elements.iter().flat_map(Self::leaves).collect()
    }

    /// The bits from its first field to its last.
    #[cfg(feature = "write")]
    pub(in crate::db) fn bits(&self) -> Option<Range<usize>> {
        let fields = self
            .leaves()
            .into_iter()
            .map(|(_, leaf)| leaf.field.bit_offset..leaf.field.bit_offset + leaf.field.bits);
        fields.reduce(|all, next| all.start.min(next.start)..all.end.max(next.end))
    }
}

/// What the first field of `expression` points to, and its number unless that is null.
pub(in crate::db) fn link(
    nodes: &[Node],
    expression: &str,
    bytes: &[u8],
) -> Result<(Link, Option<u64>)> {
    let selected = select(nodes, expression)?;
    let first = selected.first();
    if let Some(Part::Slice { array, look: Look::Table, .. }) = first.map(|first| &first.part) {
        return Err(invalid!("no next type for field {array}"));
    }
    let (name, leaf) = first
        .and_then(|first| first.leaves().into_iter().next())
        .ok_or_else(|| invalid!("field {expression} not found"))?;
    let link = leaf.link.ok_or_else(|| {
        invalid!("no next type for field {}", name.rsplit('.').next().unwrap_or(&name))
    })?;
    let number = leaf
        .field
        .read(bytes)
        .filter(|&number| !(leaf.is_null(number) || leaf.zero_is_none && number == 0));
    Ok((link, number))
}
