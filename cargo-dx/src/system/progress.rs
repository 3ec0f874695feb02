//! How an engine tells the user what it is doing, without knowing where that is shown.

use std::fmt::{Debug, Display};

/// Something to tell the user. Its text may hold anything: whoever shows it escapes it.
#[derive(Clone, Copy)]
pub(crate) enum Event<'a> {
    /// A step, as a verb and its object: `Cloning`, and the URL.
    Status(&'a str, &'a dyn Display),
    Note(&'a dyn Display),
    Warning(&'a dyn Display),
}

/// Receives the news of a running engine.
pub(crate) trait Progress: Debug + Send + Sync {
    fn tell(&self, event: Event<'_>);

    /// Starts a long step of `total` parts, or of unknown length. It ends when it is dropped.
    fn begin(&self, verb: &str, total: Option<u64>) -> Box<dyn Task>;
}

/// A long step that is under way.
pub(crate) trait Task: Send + Sync {
    /// Counts `done` more parts, and says what is being worked on now.
    fn advance(&self, done: u64, now: &dyn Display);
}

impl dyn Progress + '_ {
    pub fn status(&self, verb: &str, message: impl Display) {
        self.tell(Event::Status(verb, &message));
    }

    pub fn note(&self, message: impl Display) {
        self.tell(Event::Note(&message));
    }

    pub fn warn(&self, message: impl Display) {
        self.tell(Event::Warning(&message));
    }
}
