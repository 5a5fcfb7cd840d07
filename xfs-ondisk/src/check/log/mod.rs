//! What the replay of the log means for the check.
pub(crate) mod intents;
pub(crate) mod replayed;
