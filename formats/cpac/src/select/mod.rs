//! Chooses the chain for an input: survey it, list the profile's candidates, try them.

mod analysis;
mod profile;
mod survey;

use dx_core::Result;

use crate::handler::FreeText;
use crate::transform::{Chain, Step, estimate};
use survey::Survey;

pub use analysis::{Analysis, Trial, analyze};
pub use profile::Profile;

/// No transform repays its descriptor on less.
const SHORTEST: usize = 128;
const SAMPLE: usize = 64 << 10;
/// Fast leaves a shorter input alone, since a useful sample would be too much of it.
const FAST_SHORTEST: usize = 64 << 10;
/// Fast samples one part in this many.
const FAST_SAMPLE_SHARE: usize = 64;
/// Sorted text is slow to read, so Auto wants it to save one part in this many.
const SORTING_GAIN: usize = 16;

/// A back end. It gets the bytes to compress and their seams: ascending offsets where one
/// column or plane ends, at which it does well to start new entropy tables.
pub type Compress<'a> = &'a dyn Fn(&[u8], &[usize]) -> Result<Vec<u8>>;

/// A chain, and what the back end made of the input after it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Selection {
    /// The transforms that were applied. It is empty if none helped.
    pub chain: Chain,
    /// The transformed and compressed input.
    pub payload: Vec<u8>,
}

impl Selection {
    fn new(chain: Chain, input: &[u8], compress: Compress) -> Result<Selection> {
        let (data, seams) = chain.apply_with_seams(input)?;
        Ok(Selection {
            payload: compress(&data, &seams)?,
            chain,
        })
    }

    /// The payload and the descriptor, which a frame leaves out if the chain is empty.
    fn size(&self) -> usize {
        self.payload.len()
            + if self.chain.is_empty() {
                0
            } else {
                self.chain.descriptor().len()
            }
    }
}

/// Picks the transforms for `input` and compresses it. `extension` is that of the file's name,
/// and adds a handler to the candidates. The choice depends on nothing but the arguments.
///
/// # Errors
/// If `compress` fails, or `DX_SIMD` names a tier that cannot be used.
pub fn select(
    input: &[u8],
    profile: Profile,
    extension: Option<&str>,
    compress: Compress,
) -> Result<Selection> {
    Search::new(compress, FreeText::Sorted).run(input, profile, extension)
}

pub(crate) struct Search<'a> {
    compress: Compress<'a>,
    free_text: FreeText,
    trials: Vec<Trial>,
}

impl<'a> Search<'a> {
    pub(crate) fn new(compress: Compress<'a>, free_text: FreeText) -> Self {
        Self {
            compress,
            free_text,
            trials: Vec::new(),
        }
    }

    pub(crate) fn run(
        &mut self,
        input: &[u8],
        profile: Profile,
        extension: Option<&str>,
    ) -> Result<Selection> {
        if profile == Profile::Fast {
            return self.attempt(fast_chain(input)?, input);
        }
        if input.len() < SHORTEST {
            return self.attempt(Chain::default(), input);
        }
        let survey = Survey::of(input, extension);
        let candidates = profile.candidates(&survey, input);
        let samples = matches!(profile, Profile::Auto | Profile::Balanced);
        if samples && input.len() > 2 * SAMPLE && !candidates.is_empty() {
            let sample = survey.sample(input, SAMPLE);
            let winner = self.best_for(profile, candidates, &sample)?.chain;
            return self.best_of(
                Vec::from_iter((!winner.is_empty()).then_some(winner)),
                input,
            );
        }
        self.best_for(profile, candidates, input)
    }

    /// As `best_of`, after which Auto and Max try the best handler again with its text sorted.
    fn best_for(
        &mut self,
        profile: Profile,
        candidates: Vec<Chain>,
        input: &[u8],
    ) -> Result<Selection> {
        let best = self.best_of(candidates, input)?;
        let least_gain = match (self.free_text, profile) {
            (FreeText::Sorted, Profile::Auto) => best.size() / SORTING_GAIN,
            (FreeText::Sorted, Profile::Max) => 0,
            _ => return Ok(best),
        };
        let handlers = self
            .trials
            .iter()
            .filter_map(|trial| match *trial.chain.steps() {
                [Step::Handler(handler)] => Some((trial.size, handler)),
                _ => None,
            });
        let Some((_, handler)) = handlers.min_by_key(|&(size, _)| size) else {
            return Ok(best);
        };
        let sorted = self.attempt(Step::BwtHandler(handler).into(), input)?;
        Ok(if sorted.size() + least_gain < best.size() {
            sorted
        } else {
            best
        })
    }

    /// The best of `candidates` and of no transform at all.
    fn best_of(&mut self, candidates: Vec<Chain>, input: &[u8]) -> Result<Selection> {
        let mut best = self.attempt(Chain::default(), input)?;
        for chain in candidates {
            let other = self.attempt(chain, input)?;
            if other.size() < best.size() {
                best = other;
            }
        }
        Ok(best)
    }

    fn attempt(&mut self, chain: Chain, input: &[u8]) -> Result<Selection> {
        let selection = Selection::new(chain, input, self.compress)?;
        self.trials.push(Trial {
            chain: selection.chain.clone(),
            input_len: input.len(),
            size: selection.size(),
        });
        Ok(selection)
    }
}

/// Fast does not check its choice on the whole input, so it wants a clear gain on its sample.
fn fast_chain(input: &[u8]) -> Result<Chain> {
    if input.len() < FAST_SHORTEST {
        return Ok(Chain::default());
    }
    let survey = Survey::glance(input);
    let candidates = Profile::Fast.candidates(&survey, input);
    if candidates.is_empty() {
        return Ok(Chain::default());
    }
    let sample = &*survey.sample(input, (input.len() / FAST_SAMPLE_SHARE).min(SAMPLE));
    let mut best = (estimate::compressed_len(sample) * 7 / 8, Chain::default());
    for chain in candidates {
        let (bytes, seams) = chain.apply_with_seams(sample)?;
        let cost = estimate::pieces_len(&bytes, &seams);
        if cost < best.0 {
            best = (cost, chain);
        }
    }
    Ok(best.1)
}
