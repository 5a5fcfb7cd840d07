//! Tests that need xfsprogs 7 on the `PATH`. `tests/vm/run` runs them.

mod db;
mod metadump;
mod reader;
mod scratch;
mod write;
