//! The syntax of LVM's metadata: `name = value` and `name { ... }`, with `#` before a comment.

const DEEPEST: usize = 16;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Value<'a> {
    /// A number, or a string without its quotes.
    Word(&'a str),
    List(Vec<&'a str>),
    Section(Section<'a>),
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Section<'a>(Vec<(&'a str, Value<'a>)>);

impl<'a> Section<'a> {
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        Tokens(text.trim_end_matches('\0')).section(0)
    }

    fn get(&self, name: &str) -> Option<&Value<'a>> {
        self.0.iter().find(|(known, _)| *known == name).map(|(_, value)| value)
    }

    pub(super) fn word(&self, name: &str) -> Option<&'a str> {
        if let Value::Word(word) = self.get(name)? { Some(word) } else { None }
    }

    pub(super) fn number(&self, name: &str) -> Option<u64> {
        self.word(name)?.parse().ok()
    }

    pub(super) fn list(&self, name: &str) -> &[&'a str] {
        if let Some(Value::List(list)) = self.get(name) { list } else { &[] }
    }

    pub(super) fn sections(&self) -> impl Iterator<Item = (&'a str, &Self)> {
        self.0.iter().filter_map(|(name, value)| match value {
            Value::Section(section) => Some((*name, section)),
            _ => None,
        })
    }

    /// The sections in the section `name`.
    pub(super) fn sections_in(&self, name: &str) -> impl Iterator<Item = (&'a str, &Self)> {
        let found = self.sections().find(|(known, _)| *known == name);
        found.into_iter().flat_map(|(_, section)| section.sections())
    }
}

/// The text that is left.
struct Tokens<'a>(&'a str);

impl<'a> Tokens<'a> {
    /// A string keeps its quotes, so that it is not taken for a sign.
    fn next(&mut self) -> Option<&'a str> {
        let is_sign = |letter| "{}[]=,".contains(letter);
        self.0 = self.0.trim_start();
        while self.0.starts_with('#') {
            self.0 = self.0.split_once('\n').map_or("", |(_, rest)| rest).trim_start();
        }
        let length = match self.0.chars().next()? {
            '"' => self.string_length()?,
            letter if is_sign(letter) => 1,
            _ => self.0.find(|it: char| is_sign(it) || it.is_whitespace()).unwrap_or(self.0.len()),
        };
        let token;
        (token, self.0) = self.0.split_at(length);
        Some(token)
    }

    fn string_length(&self) -> Option<usize> {
        let mut bytes = self.0.bytes().enumerate().skip(1);
        loop {
            match bytes.next()? {
                (index, b'"') => return Some(index + 1),
                (_, b'\\') => _ = bytes.next(),
                _ => {}
            }
        }
    }

    fn section(&mut self, depth: usize) -> Option<Section<'a>> {
        let mut section = Section::default();
        loop {
            let name = match self.next() {
                None if depth == 0 => return Some(section),
                Some("}") if depth > 0 => return Some(section),
                name => name?,
            };
            let value = match self.next()? {
                "{" if depth < DEEPEST => Value::Section(self.section(depth + 1)?),
                "=" => self.value()?,
                _ => return None,
            };
            section.0.push((name, value));
        }
    }

    fn value(&mut self) -> Option<Value<'a>> {
        let first = self.next()?;
        if first != "[" {
            return Some(Value::Word(first.trim_matches('"')));
        }
        let mut list = Vec::new();
        loop {
            match self.next()? {
                "]" => return Some(Value::List(list)),
                "," => {}
                word => list.push(word.trim_matches('"')),
            }
        }
    }
}
