//! What a running inventory, or a rescue, tells its caller.

/// How far the work has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing.
    pub step: Step,
    /// How much of that is done.
    pub done: u64,
    /// How much there is.
    pub total: u64,
}

/// What the work spends its time on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// Reading inodes, which are counted.
    Inodes,
    /// Copying contents, in bytes.
    Contents,
    /// Searching the blocks that nothing accounts for, in bytes.
    Search,
}
