//! The map as a drawing: a row for each group, in which each column is a bar of what is there.
//!
//! Uses differ in lightness and texture, and marks in shape, so that no colour is needed to read it.

use crate::check::SpaceMap;
use crate::check::report::space_map::{Row, Use};
use std::collections::BTreeMap;
use std::fmt::{self, Write};

pub(super) const PATTERNS: &str = "<svg width=0 height=0 style=position:absolute aria-hidden=true><defs>\
    <pattern id=stripes width=6 height=6 patternUnits=userSpaceOnUse patternTransform=rotate(45)>\
    <path d='M0 0h6v6H0z' fill='#f2c14e'/><path d='M0 0h2v6H0z' fill='#5c4400'/></pattern>\
    <pattern id=dots width=5 height=5 patternUnits=userSpaceOnUse>\
    <path d='M0 0h5v5H0z' fill='#eee'/><path d='M1 1h2v2H1z' fill='#555'/></pattern>\
    <g id=cross class=cross><circle r=8 /><path d='M-4-4l8 8m0-8l-8 8'/></g></defs></svg>";

const KEY: &str = "<p class=quiet>\
    <svg class=key><path class=free d='M0 0h22v14H0z'/></svg> free\
    <svg class=key><path class=data d='M0 0h22v14H0z'/></svg> file data\
    <svg class=key><path class=metadata d='M0 0h22v14H0z'/></svg> metadata\
    <svg class=key><path class=log d='M0 0h22v14H0z'/></svg> log\
    <svg class=key><path class=hidden d='M0 0h22v14H0z'/></svg> not known\
    <svg class=key style=border:0 viewBox='-14 -10 28 20'><use href='#cross'/></svg> damage\
    <svg class=key style=border:0><path class=wedge d='M5 12l6-10 6 10z'/></svg> bad sectors";

const LEFT: usize = 130;
const WIDTH: usize = 1024;
const HEIGHT: u64 = 30;
/// With room below each bar for the marks of bad sectors.
const PITCH: usize = 46;

type Cell = (usize, usize);

/// The cells that have damage, each with the first item of the page that is about it.
pub(super) struct Marks<'a> {
    id: &'a str,
    cells: BTreeMap<Cell, Option<(char, usize)>>,
}

impl<'a> Marks<'a> {
    pub(super) fn new(id: &'a str) -> Self {
        Self { id, cells: BTreeMap::new() }
    }

    /// The anchor of an item in the list with this letter.
    pub(super) fn item(&self, list: char, index: usize) -> String {
        format!("{}{list}{index}", self.id)
    }

    fn anchor(&self, (row, column): Cell) -> String {
        format!("{}m{row}-{column}", self.id)
    }

    pub(super) fn write_link(&self, html: &mut String, cell: Option<Cell>) -> fmt::Result {
        cell.into_iter()
            .try_for_each(|cell| write!(html, " <a href=#{}>map</a>", self.anchor(cell)))
    }

    pub(super) fn add(&mut self, cell: Option<Cell>, item: Option<(char, usize)>) {
        if let Some(cell) = cell {
            let first = self.cells.entry(cell).or_default();
            *first = first.or(item);
        }
    }
}

/// Columns are joined until it fits in `budget` bytes.
pub(super) fn write(
    html: &mut String,
    space: &SpaceMap,
    marks: &Marks<'_>,
    budget: usize,
) -> fmt::Result {
    let columns = space.rows.iter().map(|row| row.cells.len()).max().unwrap_or(1).max(1);
    let scale = WIDTH as f32 / columns as f32;
    let start = html.len();
    for joined in [1, 2, 4, 8, 16, 32] {
        let width = LEFT + WIDTH + 14;
        let height = space.rows.len() * PITCH + 4;
        write!(
            html,
            "<h3>Map</h3>{KEY}</p><svg class=map viewBox='0 0 {width} {height}' aria-label='What lies where'>"
        )?;
        for (index, row) in space.rows.iter().enumerate() {
            write!(html, "<g transform='translate({LEFT} {})'>", index * PITCH + 4)?;
            write_row(html, row, joined, scale)?;
            write_marks(html, marks, index, joined, scale)?;
            html.push_str("</g>");
        }
        html.push_str("</svg>");
        if html.len() - start <= budget {
            return Ok(());
        }
        html.truncate(start);
    }
    html.write_str("<p class=quiet>There is no room for its map here: check this volume by itself.")
}

fn write_row(html: &mut String, row: &Row, joined: usize, scale: f32) -> fmt::Result {
    let (first, last) = row.groups;
    let (crate::format::Group::Ag(number) | crate::format::Group::Realtime(number)) = last;
    let range = if first == last { String::new() } else { format!("–{number}") };
    write!(html, "<text x=-12 y=20 text-anchor=end>{first}{range}</text>")?;

    let columns: Vec<_> = (0..row.cells.len()).collect();
    let bars: Vec<_> =
        columns.chunks(joined).map(|columns| (columns, heights(row, columns))).collect();
    let mut paths = ["log", "metadata", "hidden", "data"].map(|class| (class, String::new()));
    for alike in bars.chunk_by(|one, other| one.1 == other.1) {
        let left = alike[0].0[0];
        let width = alike.iter().map(|bar| bar.0.len()).sum::<usize>();
        let mut top = HEIGHT;
        for ((_, path), height) in
            paths.iter_mut().zip(alike[0].1).filter(|(_, height)| *height > 0)
        {
            top -= height;
            write!(
                path,
                "M{:.0} {top}H{:.0}v{height}H{0:.0}z",
                left as f32 * scale,
                (left + width) as f32 * scale
            )?;
        }
    }
    paths
        .iter()
        .filter(|(_, path)| !path.is_empty())
        .try_for_each(|(class, path)| write!(html, "<path class={class} d='{path}'/>"))?;
    write!(
        html,
        "<path class=frame d='M0 0H{:.0}v{HEIGHT}H0z'/><path class=wedge d='",
        row.cells.len() as f32 * scale
    )?;
    let is_bad =
        |columns: &&[usize]| columns.iter().any(|&it| row.cells[it][Use::Unreadable as usize] > 0);
    for columns in columns.chunks(joined).filter(is_bad) {
        write!(
            html,
            "M{:.0} 31l5 9h-10z",
            (columns[0] as f32 + columns.len() as f32 / 2.0) * scale
        )?;
    }
    html.write_str("'/>")
}

/// Of the log, metadata, the unknown and data, from the bottom up. Whatever is there at all shows.
fn heights(row: &Row, columns: &[usize]) -> [u64; 4] {
    let shares: Vec<_> = columns.iter().flat_map(|&column| row.shares(column)).collect();
    let sum = |wanted: Option<Use>| -> u128 {
        shares
            .iter()
            .filter(|(it, _)| wanted.is_none_or(|wanted| *it == wanted))
            .map(|(_, bytes)| u128::from(*bytes))
            .sum()
    };
    let total = sum(None).max(1);
    let mut left = HEIGHT;
    [Use::Log, Use::Metadata, Use::Unknown, Use::Data].map(|it| {
        let bytes = sum(Some(it));
        let height = if bytes == 0 {
            0
        } else {
            ((bytes * u128::from(HEIGHT)).div_ceil(total) as u64).max(3).min(left)
        };
        left -= height;
        height
    })
}

fn write_marks(
    html: &mut String,
    marks: &Marks<'_>,
    row: usize,
    joined: usize,
    scale: f32,
) -> fmt::Result {
    let mut last_drawn = None;
    for (&cell @ (_, column), item) in marks.cells.range((row, 0)..(row + 1, 0)) {
        let x = (column as f32 + 0.5) * scale;
        // What the lists link to must be there. The rest can be thinned out.
        if last_drawn.replace(column / joined) == Some(column / joined) && item.is_none() {
            continue;
        }
        write!(html, "<a id={}", marks.anchor(cell))?;
        if let Some((list, index)) = *item {
            write!(html, " href=#{}", marks.item(list, index))?;
        }
        write!(
            html,
            "><circle class=halo cx={x:.0} cy=15 r=14 /><use href='#cross' x={x:.0} y=15 /></a>"
        )?;
    }
    Ok(())
}
