//! What is wrong with one field, and the comparisons that say so.

use crate::format::{Be16, Be32, Be64, Code, Ino, Lsn, Uuid};
use core::fmt;

pub(crate) type Verified<T = ()> = Result<T, Fault>;

/// A value found in a field, or expected there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// A plain number.
    Number(u64),
    /// A magic number, checksum, hash or set of flags.
    Bits(u64),
    /// A UUID.
    Uuid(Uuid),
    /// A position in the log.
    Lsn(Lsn),
    /// A description.
    Text(&'static str),
}

/// What a field should hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Expected {
    /// This value.
    Exactly(Value),
    /// This value or a lower one.
    AtMost(Value),
    /// A number in this range, both ends included.
    Between(u64, u64),
}

/// A field that does not hold what it should.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The kind of damage.
    pub code: Code,
    /// The field's name. `[]` in it stands for [`index`](Self::index).
    pub field: &'static str,
    /// Which element, if the field is in an array.
    pub index: Option<u32>,
    /// What it should hold.
    pub expected: Expected,
    /// What it holds.
    pub found: Value,
    pub(crate) rule: Rule,
}

/// Which rule of the format a fault breaks, where code or wording must tell it from others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    /// One field has a wrong value.
    Field,
    /// No single field is to blame, and this sentence says what is wrong.
    Described(&'static str),
    /// An extended attribute is marked as incomplete.
    CompleteAttribute,
    /// The AGF's count of the AGFL differs from the distance between the list's two ends.
    FreeListCount,
    /// The superblock still has the mark that mkfs clears last.
    MkfsFinished,
    /// A copy of the superblock differs from the primary in the feature bits of `versionnum`.
    SameVersionBits,
}

impl Fault {
    #[cold]
    pub(crate) fn new(code: Code, field: &'static str, found: Value, expected: Value) -> Self {
        Self {
            code,
            field,
            index: None,
            expected: Expected::Exactly(expected),
            found,
            rule: Rule::Field,
        }
    }

    /// A number that breaks a rule which is best said in words.
    #[cold]
    pub(crate) fn rule(field: &'static str, found: impl Number, expected: &'static str) -> Self {
        Self::new(Code::BadField, field, Value::Number(found.number()), Value::Text(expected))
    }

    /// A fault with no number to show.
    #[cold]
    pub(crate) fn text(field: &'static str, found: &'static str, expected: &'static str) -> Self {
        Self::new(Code::BadField, field, Value::Text(found), Value::Text(expected))
    }

    #[cold]
    pub(crate) fn outside(
        field: &'static str,
        found: impl Number,
        low: impl Number,
        high: impl Number,
    ) -> Self {
        let expected = Expected::Between(low.number(), high.number());
        Self { expected, ..Self::rule(field, found, "") }
    }

    pub(crate) fn code(self, code: Code) -> Self {
        Self { code, ..self }
    }

    pub(crate) fn breaks(self, rule: Rule) -> Self {
        Self { rule, ..self }
    }

    /// Gives the sentence to print in place of the field, for a fault that is not one wrong field.
    pub(crate) fn says(self, sentence: &'static str) -> Self {
        self.breaks(Rule::Described(sentence))
    }

    pub(crate) fn at(self, index: usize) -> Self {
        Self { index: u32::try_from(index).ok(), ..self }
    }

    /// The field's name with its index filled in, such as `recs[3].startblock`.
    pub fn field_path(&self) -> impl fmt::Display + use<> {
        FieldPath(self.field, self.index)
    }
}

struct FieldPath(&'static str, Option<u32>);

impl fmt::Display for FieldPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0.split_once("[]"), self.1) {
            (Some((array, member)), Some(index)) => write!(f, "{array}[{index}]{member}"),
            _ => f.write_str(self.0),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Bits(bits) => write!(f, "{bits:#x}"),
            Self::Uuid(uuid) => write!(f, "{uuid}"),
            Self::Lsn(lsn) => write!(f, "{lsn}"),
            Self::Text(text) => f.write_str(text),
        }
    }
}

impl fmt::Display for Expected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exactly(value) => write!(f, "{value}"),
            Self::AtMost(value) => write!(f, "at most {value}"),
            Self::Between(low, high) if low == high => write!(f, "{low}"),
            Self::Between(0, high) => write!(f, "at most {high}"),
            Self::Between(low, u64::MAX) => write!(f, "at least {low}"),
            Self::Between(low, high) => write!(f, "{low} to {high}"),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { expected, found, .. } = self;
        let field = self.field_path();
        let meaning = match (self.rule, self.code) {
            (Rule::Described(sentence), _) => return f.write_str(sentence),
            (Rule::CompleteAttribute, _) => {
                return f.write_str("an extended attribute was only half written");
            }
            (Rule::MkfsFinished, _) => "it is marked as still being made",
            (_, Code::BadMagic) => "it does not have the magic number of this structure",
            (_, Code::BadChecksum) => "its checksum is wrong",
            (_, Code::WrongUuid) => "it has the UUID of another file system",
            (_, Code::WrongOwner) => "it names another owner",
            (_, Code::WrongAddress) => "it was written for another place",
            (_, Code::LsnAhead) => "it is newer than the last record in the log",
            (_, Code::SuperblockMismatch) => "it differs from the other superblocks",
            (_, Code::OutOfOrder) => "its records overlap or are out of order",
            (_, Code::BadSibling) => "a sibling pointer does not lead to the neighbouring block",
            (_, Code::BadKey) => "a key does not match the block that it leads to",
            (_, Code::WrongCount) => "a counter is wrong",
            (_, Code::BadIndex) => "its index does not match its entries",
            _ => return write!(f, "{field}: expected {expected}, found {found}"),
        };
        write!(f, "{meaning} ({field}: expected {expected}, found {found})")
    }
}

impl core::error::Error for Fault {}

/// Lets the comparisons below take a field of any width as it is.
pub(crate) trait Number: Copy {
    fn number(self) -> u64;
}

macro_rules! numbers {
    ($($type:ty: |$value:ident| $number:expr,)*) => {
        $(impl Number for $type {
            #[inline]
            fn number(self) -> u64 { let $value = self; $number }
        })*
    };
}

numbers! {
    u8: |value| value.into(),
    u16: |value| value.into(),
    u32: |value| value.into(),
    u64: |value| value,
    usize: |value| value as u64,
    Be16: |value| value.get().into(),
    Be32: |value| value.get().into(),
    Be64: |value| value.get(),
    Ino: |value| value.0,
}

#[inline]
pub(crate) fn equal(field: &'static str, found: impl Number, expected: impl Number) -> Verified {
    let found = found.number();
    let expected = expected.number();
    if found == expected {
        return Ok(());
    }
    Err(Fault::new(Code::BadField, field, Value::Number(found), Value::Number(expected)))
}

#[inline]
pub(crate) fn equal_bits(
    field: &'static str,
    found: impl Number,
    expected: impl Number,
) -> Verified {
    let found = found.number();
    let expected = expected.number();
    if found == expected {
        return Ok(());
    }
    Err(Fault::new(Code::BadField, field, Value::Bits(found), Value::Bits(expected)))
}

#[inline]
pub(crate) fn zero(field: &'static str, found: impl Number) -> Verified {
    equal(field, found, 0u8)
}

#[inline]
pub(crate) fn counted(field: &'static str, found: impl Number, real: impl Number) -> Verified {
    equal(field, found, real).code(Code::WrongCount)
}

#[inline]
pub(crate) fn between(
    field: &'static str,
    found: impl Number,
    low: impl Number,
    high: impl Number,
) -> Verified {
    if (low.number()..=high.number()).contains(&found.number()) {
        return Ok(());
    }
    Err(Fault::outside(field, found, low, high))
}

#[inline]
pub(crate) fn at_most(field: &'static str, found: impl Number, high: impl Number) -> Verified {
    between(field, found, 0u8, high)
}

#[inline]
pub(crate) fn at_least(field: &'static str, found: impl Number, low: impl Number) -> Verified {
    between(field, found, low, u64::MAX)
}

#[inline]
pub(crate) fn require(
    holds: bool,
    field: &'static str,
    found: impl Number,
    expected: &'static str,
) -> Verified {
    if holds { Ok(()) } else { Err(Fault::rule(field, found, expected)) }
}

/// Adds detail to a comparison's fault.
pub(crate) trait Refine: Sized {
    fn code(self, code: Code) -> Self;
    fn at(self, index: usize) -> Self;
    fn breaks(self, rule: Rule) -> Self;
    fn says(self, sentence: &'static str) -> Self {
        self.breaks(Rule::Described(sentence))
    }
}

impl<T> Refine for Verified<T> {
    #[inline]
    fn code(self, code: Code) -> Self {
        self.map_err(|fault| fault.code(code))
    }

    #[inline]
    fn at(self, index: usize) -> Self {
        self.map_err(|fault| fault.at(index))
    }

    #[inline]
    fn breaks(self, rule: Rule) -> Self {
        self.map_err(|fault| fault.breaks(rule))
    }
}

#[inline]
pub(crate) fn magic(field: &'static str, found: impl Number, expected: impl Number) -> Verified {
    equal_bits(field, found, expected).code(Code::BadMagic)
}
