//! The part of a page that is about one file system.

use super::html::{Text, list};
use super::map::{self, Marks};
use crate::Structure;
use crate::check::{Finding, Report, Severity, SpaceMap};
use crate::volume::Loss;
use std::fmt::{self, Write};

/// `id` sets this file system's anchors apart from those of the others.
pub(super) fn write(html: &mut String, id: &str, report: &Report, budget: usize) -> fmt::Result {
    let start = html.len();
    write_advice(html, report, budget / 16)?;

    // The map comes first on the page, but links only to the items that find room.
    let mut marks = Marks::new(id);
    let mut lists = String::new();
    write_losses(&mut lists, report, &mut marks, budget * 2 / 5)?;
    write_cut_off(&mut lists, report, budget / 8)?;
    write_findings(&mut lists, report, &mut marks, budget / 8)?;
    if !report.not_checked.is_empty() {
        lists.push_str("<h3>Not checked</h3><ul>");
        list(&mut lists, budget / 32, report.not_checked.iter(), |html, _, gap| {
            write!(html, "<li>{}", Text(&gap.what))
        })?;
        lists.push_str("</ul>");
    }
    if let Some(space) = &report.map {
        let room = budget.saturating_sub(html.len() - start + lists.len());
        map::write(html, space, &marks, room)?;
    }
    html.push_str(&lists);
    if report.covered.allocation_groups > 0 {
        write!(html, "<p class=quiet>Covered: {}. File contents are not checked.", report.covered)?;
    }
    Ok(())
}

fn write_advice(html: &mut String, report: &Report, budget: usize) -> fmt::Result {
    if let Some(replay) = &report.replay {
        write!(html, "<p class=quiet>{}", Text(replay))?;
    }
    if let Some(totals) = report.totals {
        write!(html, "<p><b>Files: {totals}</b>")?;
    }
    for doubt in &report.doubts {
        write!(html, "<p>Doubt: {}", Text(doubt))?;
    }
    for note in &report.notes {
        write!(html, "<p>Note: {}", Text(note))?;
    }
    if !report.diagnoses.is_empty() {
        html.push_str("<h3>Likely cause</h3><ul>");
        list(html, budget, report.diagnoses.iter(), |html, _, it| {
            write!(html, "<li><b>{}</b> <code>{}</code>", Text(&it.summary), it.cause.as_str())?;
            it.evidence.iter().try_for_each(|line| {
                write!(html, "<br><span class=quiet>because {}</span>", Text(line))
            })
        })?;
        html.push_str("</ul>");
    }
    if !report.next_steps.is_empty() {
        html.push_str("<h3>What to do</h3><ol>");
        for step in &report.next_steps {
            write!(html, "<li>{}", Text(&step.text))?;
            if let Some(line) = &step.command_line {
                write!(html, "<br><code>{}</code>", Text(line))?;
            }
        }
        html.push_str("</ol>");
    }
    Ok(())
}

fn write_losses(
    html: &mut String,
    report: &Report,
    marks: &mut Marks,
    budget: usize,
) -> fmt::Result {
    if report.losses.is_empty() {
        return Ok(());
    }
    let cell = |index: usize| {
        let space = report.map.as_ref()?;
        let &(section, offset) = space.places_of_losses.get(index)?;
        space.locate(section, offset)
    };

    write!(html, "<h3>Hurt files ({})</h3><ul>", report.losses.len())?;
    let shown = list(html, budget, report.losses.iter(), |html, index, loss| {
        write!(
            html,
            "<li id={}><code>{}</code>: {}",
            marks.item('l', index),
            Text(name(loss)),
            Text(loss.describe(16))
        )?;
        marks.write_link(html, cell(index))
    })?;
    (0..report.losses.len())
        .for_each(|index| marks.add(cell(index), (index < shown).then_some(('l', index))));
    html.write_str("</ul>")
}

fn name(loss: &Loss) -> String {
    loss.paths.first().map_or(format!("inode {}", loss.inode), ToString::to_string)
}

fn write_cut_off(html: &mut String, report: &Report, budget: usize) -> fmt::Result {
    if report.cut_off.is_empty() {
        return Ok(());
    }
    write!(html, "<h3>Files that are whole, but cut off ({})</h3><ul>", report.cut_off.len())?;
    list(html, budget, report.cut_off.iter(), |html, _, loss| {
        write!(html, "<li><code>{}</code>{}", Text(name(loss)), Text(loss.describe_properties()))
    })?;
    html.write_str("</ul>")
}

fn cell_of(space: &SpaceMap, finding: &Finding) -> Option<(usize, usize)> {
    space
        .locate(finding.place.device, finding.place.offset?)
        .filter(|_| finding.severity == Severity::Damage)
}

fn write_findings(
    html: &mut String,
    report: &Report,
    marks: &mut Marks,
    budget: usize,
) -> fmt::Result {
    const MOST_PATHS: usize = 8;
    if report.findings.is_empty() {
        return Ok(());
    }
    let cell = |finding| cell_of(report.map.as_ref()?, finding);
    write!(html, "<h3>Findings ({})</h3><ul>", report.findings.len())?;
    let shown = list(html, budget, report.findings.iter(), |html, index, finding| {
        write!(html, "<li id={}>{}", marks.item('f', index), Text(finding.headline()))?;
        if finding.occurrences > 1 {
            write!(html, " (and {} more like it)", finding.occurrences - 1)?;
        }
        marks.write_link(html, cell(finding))?;
        // The hurt files above say more of these.
        let files = finding.files.iter().filter(|_| finding.place.structure != Structure::FileData);
        let mut paths = files.filter_map(|file| file.paths.first());
        paths
            .by_ref()
            .take(MOST_PATHS)
            .try_for_each(|path| write!(html, "<br>hurts <code>{}</code>", Text(path)))?;
        if paths.next().is_some() || finding.more_files {
            html.push_str("<br>and more files");
        }
        Ok(())
    })?;
    for (index, finding) in report.findings.iter().enumerate() {
        marks.add(cell(finding), (index < shown).then_some(('f', index)));
    }
    if report.omitted > 0 {
        write!(html, "<li class=quiet>and {} more faults", report.omitted)?;
    }
    html.write_str("</ul>")
}
