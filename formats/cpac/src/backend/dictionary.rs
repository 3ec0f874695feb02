//! Dictionaries for the zstd back ends.

use dx_core::{Bytes, Error, Result};

/// What many small inputs have in common. The reader of a frame needs the same one as its writer.
#[derive(Clone, Debug)]
pub struct Dictionary(Bytes);

impl Dictionary {
    /// The size that the zstd program trains to.
    pub const DEFAULT_SIZE: usize = 110 << 10;

    /// A trained dictionary, or any other bytes to be used as earlier content.
    pub fn new(bytes: impl Into<Bytes>) -> Result<Self> {
        let bytes = bytes.into();
        if bytes.is_empty() || zstd::zstd_safe::DDict::try_create(&bytes).is_none() {
            return Err(Error::unusable("the dictionary is empty or damaged"));
        }
        Ok(Self(bytes))
    }

    /// Trains a dictionary of up to `max_size` bytes on typical inputs.
    pub fn train(samples: &[impl AsRef<[u8]>], max_size: usize) -> Result<Self> {
        let trained = zstd::dict::from_samples(samples, max_size).map_err(|error| {
            let count = samples.len();
            Error::unusable(format!("cannot train on {count} samples: {error}"))
                .with_hint("give more samples; a hundred small files of one kind is a good start")
        })?;
        Self::new(trained)
    }

    /// The dictionary as the zstd program takes it.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}
