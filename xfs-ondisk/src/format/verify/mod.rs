//! How a parser says that a field is wrong.
pub(crate) mod code;
pub(crate) mod fault;
