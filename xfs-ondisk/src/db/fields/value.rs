//! What a field holds, as data and as xfs_db prints it.

use super::expression::{Part, Selected};
use super::node::{Body, Decoding, Leaf, Look, Node};
use crate::Name;
use crate::db::Object;
use crate::format::{Style, Timestamp, Uuid};
use chrono::TimeZone;
use std::fmt::Write;

/// What a field holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// A count, an address, or bits.
    Number(u64),
    /// A number with a sign, or seconds from the Unix epoch.
    Signed(i64),
    /// A pointer that points nowhere.
    Null,
    /// A UUID.
    Uuid(Uuid),
    /// A name, a value, or other bytes.
    Bytes(Name),
}

/// One field of an [`Object`].
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct FieldValue {
    /// Its whole name, such as `u3.bmx[0].startblock`.
    pub name: String,
    /// Its first bit, from the most significant bit of the object's first byte.
    pub bit_offset: usize,
    /// Its number of bits.
    pub bits: usize,
    /// What it holds.
    pub value: Value,
    /// That, as xfs_db prints it.
    pub text: String,
}

impl serde::Serialize for Value {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Number(number) => number.serialize(serializer),
            Self::Signed(number) => number.serialize(serializer),
            Self::Null => serializer.serialize_none(),
            Self::Uuid(uuid) => serializer.collect_str(uuid),
            Self::Bytes(bytes) => bytes.serialize(serializer),
        }
    }
}

/// Bytes in quotes. Only printable ASCII is left as it is.
pub(in crate::db) fn quoted(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in bytes {
        _ = match byte {
            b'\\' | b'\'' | b'"' | b'?' => write!(text, "\\{}", byte as char),
            b' '..=b'~' => text.write_char(byte as char),
            // xfs_db counts on from `\a` through the alphabet, so a newline is `\d`.
            7..=13 => write!(text, "\\{}", (byte - 7 + b'a') as char),
            _ => write!(text, "\\{byte:03o}"),
        };
    }
    text + "\""
}

/// As C's `ctime` has it.
pub(in crate::db) fn local_time(seconds: i64) -> String {
    let time = chrono::Local.timestamp_opt(seconds, 0).single();
    time.map_or_else(|| seconds.to_string(), |time| time.format("%a %b %e %H:%M:%S %Y").to_string())
}

impl Leaf {
    pub(super) fn is_null(&self, number: u64) -> bool {
        self.field.style == Style::Pointer && number.count_ones() as usize == self.field.bits
    }

    fn value(&self, bytes: &[u8]) -> Value {
        let field = &self.field;
        let raw = || {
            bytes.get(field.bit_offset / 8..(field.bit_offset + field.bits) / 8).unwrap_or_default()
        };
        let number = match field.style {
            Style::Text => return Value::Bytes(raw().into()),
            Style::Uuid => return Value::Uuid(Uuid(raw().try_into().unwrap_or_default())),
            _ => field.read(bytes).unwrap_or(0),
        };
        match (self.decoding, field.style) {
            (Decoding::Seconds { bigtime }, _) => {
                Value::Signed(Timestamp::decode(number, bigtime).seconds)
            }
            (Decoding::Nanoseconds { bigtime }, _) => {
                Value::Number(Timestamp::decode(number, bigtime).nanoseconds.into())
            }
            (Decoding::QuotaTimer { bigtime, .. }, _) => {
                Value::Number(number << if bigtime { 2 } else { 0 })
            }
            (_, Style::Signed) => {
                Value::Signed((number << (64 - field.bits)) as i64 >> (64 - field.bits))
            }
            _ if self.is_null(number) => Value::Null,
            _ => Value::Number(number),
        }
    }

    fn text(&self, object: &Object) -> String {
        let hex = |number: u64| if number == 0 { "0".into() } else { format!("{number:#x}") };
        match (self.value(&object.bytes), self.decoding, self.field.style) {
            (Value::Null, ..) => "null".into(),
            (Value::Uuid(uuid), ..) => uuid.to_string(),
            (Value::Bytes(bytes), ..) => quoted(bytes.as_bytes()),
            (Value::Signed(seconds), Decoding::Seconds { .. }, _) => local_time(seconds),
            (Value::Signed(number), Decoding::Named(names), _) => {
                match names.get(number as usize) {
                    Some(name) => format!("{number} ({name})"),
                    None => number.to_string(),
                }
            }
            (Value::Signed(number), ..) => number.to_string(),
            (Value::Number(seconds @ 1..), Decoding::QuotaTimer { is_period: false, .. }, _) => {
                local_time(seconds as i64)
            }
            (Value::Number(0), _, Style::Pointer) if self.zero_is_none => String::new(),
            (Value::Number(number), _, Style::Hex) => hex(number),
            (Value::Number(number @ 1..), _, Style::Octal) => format!("0{number:o}"),
            (Value::Number(number), _, Style::Checksum) => {
                let state = match object
                    .geometry
                    .is_v5()
                    .then(|| object.is_sealed(self.field.bit_offset / 8))
                {
                    None => "unchecked",
                    Some(true) => "correct",
                    Some(false) => "bad",
                };
                format!("{} ({state})", hex(number))
            }
            (Value::Number(number), ..) => number.to_string(),
        }
    }
}

impl Node {
    fn members(&self) -> &[Self] {
        if let Body::Group(members) = &self.body { members } else { std::slice::from_ref(self) }
    }

    fn row(&self, object: &Object) -> String {
        let text = |member: &Self| {
            if let Body::Leaf(leaf) = &member.body { leaf.text(object) } else { String::new() }
        };
        self.members().iter().map(text).collect::<Vec<_>>().join(",")
    }
}

impl Selected<'_> {
    pub(in crate::db) fn values(&self, object: &Object) -> Vec<FieldValue> {
        let describe = |(name, leaf): (String, &Leaf)| FieldValue {
            name,
            bit_offset: leaf.field.bit_offset,
            bits: leaf.field.bits,
            value: leaf.value(&object.bytes),
            text: leaf.text(object),
        };
        self.leaves().into_iter().map(describe).collect()
    }

    /// What follows its name and the equals sign.
    pub(in crate::db) fn text(&self, object: &Object) -> String {
        let (first, items, look) = match self.part {
            Part::Leaf(leaf) => return leaf.text(object),
            Part::Empty => return "(empty)".into(),
            Part::Slice { first, items, look, .. } => (first, items, look),
        };
        let mut text = String::new();
        if look == Look::Table {
            let columns: Vec<&str> = items[0].members().iter().map(|member| member.name).collect();
            _ = write!(text, "[{}] ", columns.join(","));
        }
        for (item, index) in items.iter().zip(first..) {
            let row = item.row(object);
            _ = match (look, row.as_str()) {
                (Look::NumbersButNull, "null") | (Look::NumbersButZero, "0") => continue,
                (Look::Table, _) => write!(text, "\n{index}:[{row}]"),
                _ if items.len() == 1 => text.write_str(&row),
                _ => write!(text, "{index}:{row}"),
            };
            text.extend((index + 1 < first + items.len()).then_some(' '));
        }
        text
    }
}
