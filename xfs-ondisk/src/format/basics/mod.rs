//! What every structure is made of: stored numbers, units of address, and tables of fields.
#[macro_use]
pub(crate) mod field;
pub(crate) mod convert;
pub(crate) mod numbers;
pub(crate) mod sector;
pub(crate) mod units;
