//! A sequence of steps, and the descriptor that the CP and TP frames store it in.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use dx_core::{Cursor, Error, Refusal, Result};

use super::wire::Writer;
use super::{Step, too_large};

/// Transforms that are applied in order, and reversed in the opposite order.
///
/// ```
/// use dx_cpac::Chain;
///
/// let counters: Vec<u8> = (0..1000u32).flat_map(u32::to_le_bytes).collect();
/// let chain: Chain = "delta:4,transpose:4".parse()?;
/// let applied = chain.apply(&counters)?.into_owned();
/// assert_eq!(applied[..4], [0, 1, 1, 1]);
/// assert_eq!(chain.reverse(applied, counters.len())?, counters);
/// # Ok::<(), dx_core::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Chain(Vec<Step>);

impl Chain {
    /// The most steps in a chain. Each may grow the data, so this bounds a reader's memory.
    pub const MAX_STEPS: usize = 8;

    /// A chain of these steps.
    ///
    /// # Errors
    /// If there are more than [`Chain::MAX_STEPS`].
    pub fn new(steps: Vec<Step>) -> Result<Chain> {
        if steps.len() > Chain::MAX_STEPS {
            return Err(Error::unusable(too_many(steps.len())));
        }
        Ok(Chain(steps))
    }

    pub(crate) fn of<const N: usize>(steps: [Step; N]) -> Chain {
        const { assert!(N <= Chain::MAX_STEPS) };
        Chain(steps.into())
    }

    /// The steps, in the order they are applied.
    pub fn steps(&self) -> &[Step] {
        &self.0
    }

    /// Whether the chain leaves data as it is.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The count, the ids, and each step's parameters after their length.
    pub fn descriptor(&self) -> Vec<u8> {
        let mut bytes = vec![self.0.len() as u8];
        bytes.extend(self.0.iter().map(|step| step.id()));
        for params in self.0.iter().map(|step| step.params()) {
            bytes.extend((params.len() as u16).to_le_bytes());
            bytes.extend(params);
        }
        bytes
    }

    /// Reads a descriptor from the start of `bytes`, and returns what follows it too.
    ///
    /// # Errors
    /// If it is cut short or too long, or names an unknown transform or invalid parameters.
    pub fn from_descriptor(bytes: &[u8]) -> Result<(Chain, &[u8])> {
        let mut input = Cursor::new(bytes, "the list of transforms", Refusal::InvalidHeader);
        let count = usize::from(input.u8()?);
        if count > Chain::MAX_STEPS {
            return Err(Refusal::LimitExceeded.because(too_many(count)));
        }
        let steps = input.take(count as u64)?.iter().map(|&id| {
            let len = input.u16()?;
            Step::from_parts(id, input.take(len.into())?)
        });
        Ok((Chain(steps.collect::<Result<_>>()?), input.rest()))
    }

    /// The most that [`Chain::apply`] can make of `len` bytes.
    pub fn max_applied_len(&self, len: usize) -> usize {
        max_applied_len(&self.0, len)
    }

    /// Transforms `input`.
    ///
    /// # Errors
    /// Only if `DX_SIMD` names a tier that cannot be used, or memory runs out.
    pub fn apply<'a>(&self, input: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        Ok(self.apply_with_seams(input)?.0)
    }

    /// Also returns the ascending offsets at which one kind of data gives way to another.
    pub(crate) fn apply_with_seams<'a>(
        &self,
        input: &'a [u8],
    ) -> Result<(Cow<'a, [u8]>, Vec<usize>)> {
        let (mut data, mut data_seams) = (Cow::Borrowed(input), Vec::new());
        for step in &self.0 {
            let Writer { bytes, seams } = step.apply(&data, data_seams)?;
            (data, data_seams) = (Cow::Owned(bytes), seams);
        }
        data_seams.retain(|&seam| seam < data.len());
        Ok((data, data_seams))
    }

    /// Restores data that was `max_len` bytes long at most. Each declared size is checked
    /// against that bound before memory is set aside for it.
    ///
    /// # Errors
    /// If the data is damaged, would be longer than `max_len`, or does not fit in memory.
    pub fn reverse(&self, mut data: Vec<u8>, max_len: usize) -> Result<Vec<u8>> {
        if data.len() > self.max_applied_len(max_len) {
            return Err(too_large(max_len));
        }
        for (index, step) in self.0.iter().enumerate().rev() {
            data = step.reverse(&data, max_applied_len(&self.0[..index], max_len))?;
        }
        Ok(data)
    }
}

fn max_applied_len(steps: &[Step], len: usize) -> usize {
    steps
        .iter()
        .fold(len, |len, step| step.max_applied_len(len))
}

fn too_many(count: usize) -> String {
    format!(
        "a chain has {count} transforms, and the most is {}",
        Chain::MAX_STEPS
    )
}

impl From<Step> for Chain {
    fn from(step: Step) -> Chain {
        Chain::of([step])
    }
}

/// The steps with commas between, or `none`.
impl fmt::Display for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps: Vec<_> = self.0.iter().map(Step::to_string).collect();
        f.pad(&if steps.is_empty() {
            "none".to_owned()
        } else {
            steps.join(",")
        })
    }
}

impl FromStr for Chain {
    type Err = Error;

    fn from_str(text: &str) -> Result<Chain> {
        match text.trim() {
            "" | "none" => Ok(Chain::default()),
            steps => Chain::new(steps.split(',').map(str::parse).collect::<Result<_>>()?),
        }
    }
}

impl serde::Serialize for Chain {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
