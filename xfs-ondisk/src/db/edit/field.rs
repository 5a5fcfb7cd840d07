//! Changing one field.

use super::{Care, Editor, Random};
use crate::Result;
use crate::db::{Object, fields, invalid};
use crate::format::{Field, Style};
use std::ops::Range;

/// What to put in a field.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NewValue {
    /// A number.
    Number(u64),
    /// The field's first bytes. The rest become zeroes.
    Bytes(Vec<u8>),
}

/// A way to damage a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fuzz {
    /// Clears every bit.
    Zeroes,
    /// Sets every bit.
    Ones,
    /// Flips the highest bit.
    FirstBit,
    /// Flips the bit in the middle.
    MiddleBit,
    /// Flips the lowest bit.
    LastBit,
    /// Adds 2017, or 137 to a field of up to eight bits.
    Add,
    /// Subtracts as much.
    Subtract,
    /// Draws every bit, from this seed.
    Random(u32),
}

/// Bits count from the most significant bit of the first byte.
fn set_bits(bytes: &mut [u8], bits: Range<usize>, mut new: impl FnMut(usize, bool) -> bool) {
    for bit in bits.clone() {
        let byte = &mut bytes[bit / 8];
        let mask = 0x80 >> (bit % 8);
        *byte = if new(bit - bits.start, *byte & mask != 0) { *byte | mask } else { *byte & !mask };
    }
}

fn set_number(bytes: &mut [u8], bits: Range<usize>, number: i128) {
    let width = bits.len();
    set_bits(bytes, bits, |index, _| number >> (width - 1 - index).min(127) & 1 == 1);
}

fn bits_of(object: &Object, field: &str) -> Result<Range<usize>> {
    let tree = object.tree()?;
    let bits = match &fields::select(&tree, field)?[..] {
        [only] => only.bits(),
        // A time has two names for the same bits, and an inode number in a small directory has its width for a name.
        [first, rest @ ..] => {
            first.bits().filter(|bits| rest.iter().all(|other| other.bits().as_ref() == Some(bits)))
        }
        [] => None,
    };
    bits.filter(|bits| !bits.is_empty() && bits.end <= object.bytes.len() * 8)
        .ok_or_else(|| invalid!("{field} is not one field"))
}

impl Editor {
    /// Gives a field, such as `core.uid`, a value. One that does not fit is refused.
    #[doc(alias = "write")]
    pub fn set(
        &self,
        object: &mut Object,
        field: &str,
        value: &NewValue,
        care: Care,
    ) -> Result<()> {
        let bits = bits_of(object, field)?;
        let mut bytes = object.bytes.clone();
        let width = bits.len();
        match *value {
            NewValue::Number(1..) if width > 128 => {
                return Err(invalid!("{field} holds more than one number; give an index"));
            }
            NewValue::Number(number) if u128::from(number) >> width.min(64) == 0 => {
                set_number(&mut bytes, bits, number.into())
            }
            NewValue::Bytes(ref given) if given.len() * 8 <= width => {
                set_bits(&mut bytes, bits, |index, _| {
                    given.get(index / 8).is_some_and(|byte| byte << (index % 8) & 0x80 != 0)
                });
            }
            _ => return Err(invalid!("the value does not fit the {width} bits of {field}")),
        }
        self.replace(object, &bytes, care)
    }

    /// Damages a field, such as `recs[2].startblock`.
    pub fn fuzz(&self, object: &mut Object, field: &str, action: Fuzz, care: Care) -> Result<()> {
        let bits = bits_of(object, field)?;
        let mut bytes = object.bytes.clone();
        let width = bits.len();
        let flip = |at: usize| move |index: usize, old: bool| old ^ (index == at);
        match action {
            Fuzz::Zeroes | Fuzz::Ones => set_bits(&mut bytes, bits, |_, _| action == Fuzz::Ones),
            Fuzz::FirstBit => set_bits(&mut bytes, bits, flip(0)),
            Fuzz::MiddleBit => set_bits(&mut bytes, bits, flip(width / 2)),
            Fuzz::LastBit => set_bits(&mut bytes, bits, flip(width - 1)),
            Fuzz::Random(seed) => {
                let mut random = Random::new(seed);
                set_bits(&mut bytes, bits, |_, _| random.next() & 1 == 1);
            }
            Fuzz::Add | Fuzz::Subtract => {
                let old = Field::new("", bits.start, width, Style::Decimal).read(&bytes);
                let old = old.ok_or_else(|| invalid!("unable to fuzz field '{field}'"))?;
                let step = if width > 8 { 2017 } else { 137 };
                set_number(
                    &mut bytes,
                    bits,
                    i128::from(old) + if action == Fuzz::Add { step } else { -step },
                );
            }
        }
        self.replace(object, &bytes, care)
    }
}
