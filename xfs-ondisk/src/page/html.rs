//! Text and lists in HTML. All that comes from a disk goes through [`Text`].

use std::fmt::{self, Write};

/// Writes items for as long as they fit in `budget` bytes, and counts the rest. Returns how many fitted.
pub(super) fn list<T>(
    html: &mut String,
    budget: usize,
    mut items: impl Iterator<Item = T>,
    mut write: impl FnMut(&mut String, usize, T) -> fmt::Result,
) -> Result<usize, fmt::Error> {
    let end = html.len() + budget;
    let mut written = 0;
    while let Some(item) = items.next() {
        let before = html.len();
        write(html, written, item)?;
        if html.len() > end {
            html.truncate(before);
            write!(
                html,
                "<li class=quiet>and {} more, which <code>--json</code> lists",
                1 + items.count()
            )?;
            break;
        }
        written += 1;
    }
    Ok(written)
}

/// Shows its contents as text, whatever they are. Past 2,000 letters they are cut.
pub(super) struct Text<T>(pub T);

impl<T: fmt::Display> fmt::Display for Text<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONGEST: usize = 2000;
        for (index, letter) in self.0.to_string().chars().enumerate() {
            match letter {
                _ if index == LONGEST => return f.write_char('…'),
                '<' | '>' | '&' | '"' | '\'' => write!(f, "&#{};", u32::from(letter))?,
                _ => f.write_char(letter)?,
            }
        }
        Ok(())
    }
}
