//! The words of a command line, and its options.

use crate::db::invalid;
use crate::db::number::parse_number;
use crate::{Error, Result};
use std::borrow::Cow;

/// Splits at white space that is neither in double quotes nor after a backslash. Both stay in the word.
pub(super) fn split(line: &[u8]) -> Vec<&[u8]> {
    let mut quoted = false;
    let mut escaped = false;
    let separates = move |&byte: &u8| {
        let plain = !std::mem::replace(&mut escaped, false);
        escaped = plain && byte == b'\\';
        quoted ^= plain && byte == b'"';
        plain && !quoted && byte.is_ascii_whitespace()
    };
    line.split(separates).filter(|word| !word.is_empty()).collect()
}

/// A word without its quotes, and with C's escapes decoded.
pub(super) fn unquote(word: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut rest = word;
    while let Some((&first, after)) = rest.split_first() {
        let digits = after.iter().take(3).take_while(|digit| matches!(digit, b'0'..=b'7')).count();
        let (byte, used) = match (first, after.first()) {
            (b'\\', _) if digits > 0 => (
                Some(after[..digits].iter().fold(0u8, |all, digit| all << 3 | (digit - b'0'))),
                digits,
            ),
            (b'\\', Some(&next)) => (Some(next), 1),
            (b'"', _) => (None, 0),
            _ => (Some(first), 0),
        };
        bytes.extend(byte);
        rest = &after[used..];
    }
    bytes
}

/// `what` names it in the complaint.
pub(super) fn number<T: TryFrom<u64>>(word: &[u8], what: &str) -> Result<T> {
    parse_number(word)
        .and_then(|number| T::try_from(number).ok())
        .ok_or_else(|| invalid!("bad {what} {}", text(word)))
}

pub(super) fn text(word: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(word)
}

/// What a command takes.
pub(super) struct Syntax {
    pub name: &'static str,
    pub usage: &'static str,
    /// Separated by spaces. A colon marks one that takes a value.
    pub options: &'static str,
    /// The fewest and the most.
    pub operands: (usize, usize),
}

pub(super) struct Args<'a> {
    command: &'static Syntax,
    options: Vec<(&'static str, &'a [u8])>,
    pub operands: Vec<&'a [u8]>,
}

impl<'a> Args<'a> {
    /// Options may be joined, may have their value attached, and may follow operands, up to `--`.
    pub(super) fn parse(command: &'static Syntax, words: &[&'a [u8]]) -> Result<Self> {
        let mut args = Self { command, options: Vec::new(), operands: Vec::new() };
        let mut words = words.iter().copied();
        while let Some(word) = words.next() {
            match word {
                _ if command.options.is_empty() => args.operands.push(word),
                b"--" => args.operands.extend(words.by_ref()),
                [b'-', b'-', name @ ..] => args.options.push((args.option(name)?.0, b"")),
                [b'-', letters @ ..] if !letters.is_empty() => {
                    args.take_letters(letters, &mut words)?
                }
                _ => args.operands.push(word),
            }
        }
        let count = args.operands.len();
        let (least, most) = command.operands;
        if (least..=most).contains(&count) {
            return Ok(args);
        }
        let expected = match most {
            usize::MAX => format!("at least {least}"),
            _ if least == most => least.to_string(),
            _ => format!("between {least} and {most}"),
        };
        Err(invalid!(
            "bad argument count {count} to {}, expected {expected} arguments",
            command.name
        ))
    }

    fn take_letters(
        &mut self,
        mut letters: &'a [u8],
        words: &mut impl Iterator<Item = &'a [u8]>,
    ) -> Result<()> {
        while let Some((letter, rest)) = letters.split_at_checked(1) {
            let (name, has_value) = self.option(letter)?;
            if has_value {
                let value = Some(rest).filter(|rest| !rest.is_empty()).or_else(|| words.next());
                self.options.push((
                    name,
                    value.ok_or_else(|| self.usage(format_args!("-{name} needs a value")))?,
                ));
                break;
            }
            self.options.push((name, b""));
            letters = rest;
        }
        Ok(())
    }

    /// An option's name, and whether it takes a value.
    fn option(&self, given: &[u8]) -> Result<(&'static str, bool)> {
        let mut known = self
            .command
            .options
            .split(' ')
            .map(|spec| (spec.trim_end_matches(':'), spec.ends_with(':')));
        known
            .find(|(name, _)| name.as_bytes() == given)
            .ok_or_else(|| self.usage(format_args!("bad option {}", text(given))))
    }

    pub(super) fn usage(&self, problem: impl std::fmt::Display) -> Error {
        invalid!("{problem}; usage: {} {}", self.command.name, self.command.usage)
    }

    pub(super) fn has(&self, option: &str) -> bool {
        self.value(option).is_some()
    }

    /// The last one counts.
    pub(super) fn value(&self, option: &str) -> Option<&'a [u8]> {
        self.values(option).last()
    }

    pub(super) fn values(&self, option: &str) -> impl Iterator<Item = &'a [u8]> {
        self.options.iter().filter(move |(name, _)| *name == option).map(|&(_, value)| value)
    }

    /// The last that was given of `options`.
    pub(super) fn choice(&self, options: &[&str]) -> Option<&'static str> {
        self.options.iter().map(|&(name, _)| name).rfind(|name| options.contains(name))
    }

    pub(super) fn number<T: TryFrom<u64>>(&self, option: &str, what: &str) -> Result<Option<T>> {
        self.value(option).map(|word| number(word, what)).transpose()
    }

    pub(super) fn numbers<T: TryFrom<u64>>(&self, option: &str, what: &str) -> Result<Vec<T>> {
        self.values(option).map(|word| number(word, what)).collect()
    }

    pub(super) fn operand<T: TryFrom<u64>>(&self, index: usize, what: &str) -> Result<Option<T>> {
        self.operands.get(index).map(|word| number(word, what)).transpose()
    }
}
