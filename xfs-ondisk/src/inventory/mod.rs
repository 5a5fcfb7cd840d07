//! Which files a damaged disk holds, and what each has lost.
pub(crate) mod find_inodes;
pub(crate) mod loss;
pub(crate) mod recover;

pub(crate) use find_inodes::Finder;
