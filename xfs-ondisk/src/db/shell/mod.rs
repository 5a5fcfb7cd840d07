//! xfs_db's command language.
//!
//! ```text
//! table  ->  the commands, by subject  ->  session  ->  args, output, position
//! ```
//!
//! A command is a function of the [`Session`] and its arguments. The session is handed the table when
//! it is made, and knows no command by name.

#[cfg(feature = "write")]
mod allocating;
mod args;
mod attributes;
#[cfg(feature = "write")]
mod batch;
mod completion;
mod computing;
#[cfg(feature = "write")]
mod expert;
mod files;
mod moving;
mod output;
mod position;
mod printing;
#[cfg(not(feature = "write"))]
mod read_only;
mod reservations;
mod scanning;
mod session;
mod show;
mod summary;
mod survey;
mod table;
mod utility;

pub use session::Session;

use super::Inspector;
use std::io::Write;

impl<'a> Session<'a> {
    /// A session that prints to `output`, and drops its warnings.
    pub fn new(inspector: Inspector, output: impl Write + 'a) -> Self {
        Self::with_commands(table::COMMANDS, inspector, output)
    }
}
