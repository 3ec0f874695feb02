//! Transposing elements of up to 32 bytes, 64 rows at a time.
//!
//! One permutation turns a few rows into `CELLS` cells, each with the bytes of one plane. That
//! leaves a square of cells to be transposed, which the quickest shuffles can do.

use std::arch::x86_64::*;
use std::ops::RangeInclusive;

use super::{LANES, load, store};

/// The profiles look for no wider element, and the shared code does as well on narrower ones.
pub(super) const WIDTHS: RangeInclusive<u16> = 3..=32;

/// Calls `$function` made for `$width`, so that its offsets and tables are constants.
macro_rules! for_width {
    ($width:expr, $function:ident $arguments:tt) => {
        for_width!($width, $function $arguments;
            4 1: 3 4;
            8 1: 5 6 7 8;
            16 1: 9 10 11 12 13 14 15 16;
            16 2: 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32
        )
    };
    ($width:expr, $function:ident $arguments:tt; $($cells:literal $squares:literal: $($each:literal)*);*) => {
        match $width {
            $($($each => Shape::<$each, $cells, $squares>::$function $arguments,)*)*
            _ => 0,
        }
    };
}

/// Returns the number of rows done.
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
pub(super) fn split(width: u16, input: &[u8], output: &mut [u8]) -> usize {
    for_width!(width, split(input, output))
}

/// Returns the number of rows done. It may spill into the rows after them.
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
pub(super) fn join(width: u16, input: &[u8], output: &mut [u8]) -> usize {
    for_width!(width, join(input, output))
}

/// The `WIDTH` planes go in `SQUARES` squares, which have `CELLS` planes each.
struct Shape<const WIDTH: usize, const CELLS: usize, const SQUARES: usize>;

impl<const WIDTH: usize, const CELLS: usize, const SQUARES: usize> Shape<WIDTH, CELLS, SQUARES> {
    /// The rows in a cell. All their planes fit in `SQUARES` vectors.
    const CELL: usize = LANES / CELLS;
    const STEP: usize = Self::CELL * WIDTH;
    /// The bytes that the vectors of 64 rows cover.
    const REACH: usize = (CELLS - 1) * Self::STEP + SQUARES * LANES;

    const TO_CELLS: [[u8; LANES]; 2] = [Self::to_cells(0), Self::to_cells(1)];
    const TO_ROWS: [[u8; LANES]; 2] = [Self::to_rows(0), Self::to_rows(1)];

    const fn to_cells(square: usize) -> [u8; LANES] {
        table!(|at| at % Self::CELL * WIDTH + square * CELLS + at / Self::CELL)
    }

    const fn to_rows(half: usize) -> [u8; LANES] {
        table!(|at| (half * LANES + at) % WIDTH * Self::CELL + (half * LANES + at) / WIDTH)
    }

    /// The first row of each block of 64, and where the last block ends. The first and the last
    /// overlap their neighbours, so that the rest can start on a cache line of the first plane.
    fn blocks(
        planes: &[u8],
    ) -> (
        impl Iterator<Item = usize> + use<WIDTH, CELLS, SQUARES>,
        usize,
    ) {
        let spare = planes.len().checked_sub(Self::REACH);
        let end = spare.map_or(0, |spare| spare / WIDTH + LANES);
        let lead = if end == 0 {
            0
        } else {
            planes.as_ptr().addr() % LANES
        };
        let start = move |row: usize| row.saturating_sub(lead).min(end - LANES);
        ((0..end + lead).step_by(LANES).map(start), end)
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    fn split(input: &[u8], output: &mut [u8]) -> usize {
        // One square at a time: the CPU follows only so many streams of stores.
        if SQUARES > 1 {
            Self::split_square::<1>(input, output);
        }
        Self::split_square::<0>(input, output)
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    fn split_square<const SQUARE: usize>(input: &[u8], output: &mut [u8]) -> usize {
        let rows = input.len() / WIDTH;
        let table = load(&Self::TO_CELLS[SQUARE]);
        let (blocks, done) = Self::blocks(output);
        for row in blocks {
            let block = &input[row * WIDTH..][..Self::REACH];
            let mut vectors = [_mm512_setzero_si512(); CELLS];
            for (index, vector) in vectors.iter_mut().enumerate() {
                let from = &block[index * Self::STEP..];
                *vector = match SQUARES {
                    1 => _mm512_permutexvar_epi8(table, load(from)),
                    _ => _mm512_permutex2var_epi8(load(from), table, load(&from[LANES..])),
                };
            }
            for (plane, vector) in (SQUARE * CELLS..WIDTH).zip(transpose_cells(vectors)) {
                store(&mut output[plane * rows + row..], vector);
            }
        }
        done
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    fn join(input: &[u8], output: &mut [u8]) -> usize {
        let rows = input.len() / WIDTH;
        let (blocks, done) = Self::blocks(input);
        for row in blocks {
            let block = &mut output[row * WIDTH..][..Self::REACH];
            let first = Self::cells_of_square::<0>(input, rows, row);
            let second = if SQUARES > 1 {
                Self::cells_of_square::<1>(input, rows, row)
            } else {
                first
            };
            // What a store spills past its rows is overwritten by the next.
            for index in 0..CELLS {
                for half in 0..SQUARES {
                    let table = load(&Self::TO_ROWS[half]);
                    let bytes = match SQUARES {
                        1 => _mm512_permutexvar_epi8(table, first[index]),
                        _ => _mm512_permutex2var_epi8(first[index], table, second[index]),
                    };
                    store(&mut block[index * Self::STEP + half * LANES..], bytes);
                }
            }
        }
        done
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    fn cells_of_square<const SQUARE: usize>(
        planes: &[u8],
        rows: usize,
        row: usize,
    ) -> [__m512i; CELLS] {
        let mut vectors = [_mm512_setzero_si512(); CELLS];
        for (plane, vector) in (SQUARE * CELLS..WIDTH).zip(&mut vectors) {
            *vector = load(&planes[plane * rows + row..]);
        }
        transpose_cells(vectors)
    }
}

/// Exchanges cell `i` of vector `j` with cell `j` of vector `i`. `CELLS` is 4, 8 or 16.
#[inline]
#[target_feature(enable = "avx512f")]
fn transpose_cells<const CELLS: usize>(mut vectors: [__m512i; CELLS]) -> [__m512i; CELLS] {
    // Within each 16 bytes, and then across them.
    let per_lane = CELLS / 4;
    if CELLS == 16 {
        for four in vectors.as_chunks_mut::<4>().0 {
            let [a, b, c, d] = *four;
            let (ab_low, ab_high) = (_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
            let (cd_low, cd_high) = (_mm512_unpacklo_epi32(c, d), _mm512_unpackhi_epi32(c, d));
            *four = [
                _mm512_unpacklo_epi64(ab_low, cd_low),
                _mm512_unpackhi_epi64(ab_low, cd_low),
                _mm512_unpacklo_epi64(ab_high, cd_high),
                _mm512_unpackhi_epi64(ab_high, cd_high),
            ];
        }
    } else if CELLS == 8 {
        for pair in vectors.as_chunks_mut::<2>().0 {
            let [a, b] = *pair;
            *pair = [_mm512_unpacklo_epi64(a, b), _mm512_unpackhi_epi64(a, b)];
        }
    }
    for first in 0..per_lane {
        let [a, b, c, d] = [
            first,
            first + per_lane,
            first + 2 * per_lane,
            first + 3 * per_lane,
        ];
        let [ab_even, ab_odd] = unzip_lanes(vectors[a], vectors[b]);
        let [cd_even, cd_odd] = unzip_lanes(vectors[c], vectors[d]);
        [vectors[a], vectors[c]] = unzip_lanes(ab_even, cd_even);
        [vectors[b], vectors[d]] = unzip_lanes(ab_odd, cd_odd);
    }
    vectors
}

#[inline]
#[target_feature(enable = "avx512f")]
fn unzip_lanes(a: __m512i, b: __m512i) -> [__m512i; 2] {
    [
        _mm512_shuffle_i64x2::<0b10_00_10_00>(a, b),
        _mm512_shuffle_i64x2::<0b11_01_11_01>(a, b),
    ]
}
