use std::fmt;

pub struct Seconds(u64);

/// Telling the time is no fault; putting it in the build is.
pub fn now() -> Seconds {
    Seconds(std::time::UNIX_EPOCH.elapsed().unwrap().as_secs())
}

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
