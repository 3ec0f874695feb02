//! Predicts sorted text: long runs of one byte, among bytes that were seen lately.

use super::range_coder::Coder;

/// The chance of a 1, in 65536ths. It moves `2^-RATE` of the way towards each bit that it sees.
#[derive(Clone, Copy)]
struct Chance<const RATE: u32>(u16);

impl<const RATE: u32> Chance<RATE> {
    const EVEN: Self = Self(1 << 15);

    fn times(self, weight: u32) -> u32 {
        u32::from(self.0) * weight
    }

    fn learn(&mut self, bit: bool) {
        let (up, down) = (self.0 + (!self.0 >> RATE), self.0 - (self.0 >> RATE));
        self.0 = std::hint::select_unpredictable(bit, up, down);
    }
}

pub(super) struct Model {
    previous: u8,
    /// Whether each of the last eight bytes was a repeat, the latest in the lowest bit.
    repeats: u8,
    repeat_by_history: [Chance<6>; 256],
    repeat_by_byte: [[Chance<4>; 4]; 256],
    /// The chances for the bits of a new byte go by the bits so far, after a leading 1.
    quick: [Chance<2>; 256],
    slow: [Chance<5>; 256],
    by_previous: Vec<[Chance<3>; 256]>,
}

impl Model {
    pub(super) fn new() -> Self {
        Self {
            previous: 0,
            repeats: 0,
            repeat_by_history: [Chance::EVEN; _],
            repeat_by_byte: [[Chance::EVEN; _]; _],
            quick: [Chance::EVEN; _],
            slow: [Chance::EVEN; _],
            by_previous: vec![[Chance::EVEN; _]; 256],
        }
    }

    /// Encodes `byte`, or ignores it and decodes one. Sharing this keeps both sides in step.
    #[inline]
    pub(super) fn code(&mut self, coder: &mut impl Coder, byte: u8) -> u8 {
        let (previous, repeats) = (usize::from(self.previous), usize::from(self.repeats));
        let by_history = &mut self.repeat_by_history[repeats];
        let by_byte = &mut self.repeat_by_byte[previous][repeats % 4];
        let chance = (by_history.times(3) + by_byte.times(5)) / 8;
        let is_repeat = coder.code(byte == self.previous, chance);
        by_history.learn(is_repeat);
        by_byte.learn(is_repeat);
        self.repeats = self.repeats << 1 | u8::from(is_repeat);
        if is_repeat {
            return self.previous;
        }

        let by_previous = &mut self.by_previous[previous];
        let mut so_far = 1_u8;
        for place in (0..8).rev() {
            let at = usize::from(so_far);
            let (quick, slow) = (&mut self.quick[at], &mut self.slow[at]);
            let chance = (quick.times(3) + slow.times(3) + by_previous[at].times(2)) / 8;
            let bit = coder.code(byte >> place & 1 == 1, chance);
            quick.learn(bit);
            slow.learn(bit);
            by_previous[at].learn(bit);
            so_far = so_far << 1 | u8::from(bit);
        }
        self.previous = so_far;
        so_far
    }
}
