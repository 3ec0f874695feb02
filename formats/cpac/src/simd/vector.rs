//! The vector algorithms, written once for any register width.
//!
//! Everything here is `inline(always)` and free of closures, so that it is compiled inside
//! a tier's `target_feature` function, with that tier's instructions.

use super::{Kernel, scalar};

/// A tier's operations on vectors of bytes. Holding a value proves that the CPU has the tier.
pub(super) trait Simd: Copy {
    type Vector: Copy;
    const LANES: usize;

    /// Reads the first `LANES` bytes.
    fn load(self, from: &[u8]) -> Self::Vector;
    /// Writes the first `LANES` bytes.
    fn store(self, to: &mut [u8], vector: Self::Vector);
    fn zero(self) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn zigzag(self, a: Self::Vector) -> Self::Vector;
    fn unzigzag(self, a: Self::Vector) -> Self::Vector;
    /// The last `count` bytes of `a`, then the start of `b`. `count` is a power of two, at least
    /// 2 and below `LANES`.
    fn slide(self, a: Self::Vector, b: Self::Vector, count: usize) -> Self::Vector;
    /// The even bytes of `a` and `b`, and their odd bytes.
    fn unzip(self, a: Self::Vector, b: Self::Vector) -> [Self::Vector; 2];
    /// Undoes `unzip`.
    fn zip(self, a: Self::Vector, b: Self::Vector) -> [Self::Vector; 2];
}

/// Defines the methods of [`Simd`], whose bodies are intrinsics.
macro_rules! operations {
    ($(fn $name:ident($($arg:ident: $type:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        #[inline(always)]
        fn $name(self, $($arg: $type),*) $(-> $result)? {
            // SAFETY: `self` is only made inside a function that has the tier's features.
            // Loads and stores are unaligned, through a slice cut to the vector's length.
            unsafe { $body }
        }
    )*};
}

/// Elements of any other width are transposed in pieces of this many bytes.
const PIECE: usize = 16;
const MAX_LANES: usize = 64;
/// Delta decoding works on this many vectors at once, which hides the latency of shuffles.
const GROUP: usize = 8;

#[inline(always)]
pub(super) fn run<S: Simd>(simd: S, kernel: Kernel, input: &[u8], output: &mut [u8]) {
    match kernel {
        Kernel::DeltaEncode(stride) => delta_encode(simd, stride.get().into(), input, output),
        Kernel::DeltaDecode(stride) => match stride.get() {
            1 => delta_decode_in_registers::<S, 1>(simd, input, output),
            2 => delta_decode_in_registers::<S, 2>(simd, input, output),
            4 => delta_decode_in_registers::<S, 4>(simd, input, output),
            8 => delta_decode_in_registers::<S, 8>(simd, input, output),
            16 => delta_decode_in_registers::<S, 16>(simd, input, output),
            32 if S::LANES >= 32 => delta_decode_in_registers::<S, 32>(simd, input, output),
            64 if S::LANES >= 64 => delta_decode_in_registers::<S, 64>(simd, input, output),
            other => delta_decode(simd, other.into(), input, output),
        },
        Kernel::ZigZagEncode => zigzag::<S, true>(simd, input, output),
        Kernel::ZigZagDecode => zigzag::<S, false>(simd, input, output),
        Kernel::TransposeEncode(width) | Kernel::TransposeDecode(width) if width.get() == 1 => {
            output.copy_from_slice(input);
        }
        Kernel::TransposeEncode(width) => {
            let width = usize::from(width.get());
            let done = match width {
                2 => split::<S, 2>(simd, input, output),
                4 => split::<S, 4>(simd, input, output),
                8 => split::<S, 8>(simd, input, output),
                _ => split_in_pieces(simd, width, input, output),
            };
            scalar::transpose_encode(width, input, output, done);
        }
        Kernel::TransposeDecode(width) => {
            let width = usize::from(width.get());
            let done = match width {
                2 => join::<S, 2>(simd, input, output),
                4 => join::<S, 4>(simd, input, output),
                8 => join::<S, 8>(simd, input, output),
                _ => join_in_pieces(simd, width, input, output),
            };
            scalar::transpose_decode(width, input, output, done);
        }
    }
}

/// The first position from `least` on where stores do not straddle cache lines.
#[inline(always)]
fn aligned_start<S: Simd>(output: &[u8], least: usize) -> usize {
    let address = output.as_ptr().addr().wrapping_add(least);
    (least + address.wrapping_neg() % S::LANES).min(output.len())
}

/// Where the whole vectors end, if they begin at `start`.
#[inline(always)]
fn vectors_end<S: Simd>(start: usize, len: usize) -> usize {
    len - (len - start) % S::LANES
}

#[inline(always)]
fn delta_encode<S: Simd>(simd: S, stride: usize, input: &[u8], output: &mut [u8]) {
    let start = aligned_start::<S>(output, stride);
    scalar::delta_encode(stride, input, output, 0..start);
    let now = input[start..].chunks_exact(S::LANES);
    let before = input[start.saturating_sub(stride)..].chunks_exact(S::LANES);
    for ((now, before), to) in now
        .zip(before)
        .zip(output[start..].chunks_exact_mut(S::LANES))
    {
        simd.store(to, simd.sub(simd.load(now), simd.load(before)));
    }
    let end = vectors_end::<S>(start, input.len());
    scalar::delta_encode(stride, input, output, end..input.len());
}

/// Each output byte is the one a whole vector earlier plus the deltas in between. That sum is
/// built by doubling its span, so one addition is all that a vector waits for from the last.
#[inline(always)]
fn delta_decode_in_registers<S: Simd, const STRIDE: usize>(
    simd: S,
    input: &[u8],
    output: &mut [u8],
) {
    let mut sums = RunningSums::<S, STRIDE> {
        simd,
        total: simd.zero(),
        earlier: [simd.zero(); _],
    };
    let start = aligned_start::<S>(output, STRIDE);
    let end = vectors_end::<S>(start, input.len());
    // Zeros before the first bytes change no sum.
    let mut padded = [0; 3 * MAX_LANES];
    let padding = 3 * S::LANES - start;
    padded[padding..][..start].copy_from_slice(&input[..start]);
    let mut edge = [0; 2 * MAX_LANES];
    sums.decode::<2>(&padded[S::LANES..], &padded[S::LANES - STRIDE..], &mut edge);
    output[..start].copy_from_slice(&edge[padding - S::LANES..][..start]);
    let Some(before) = start.checked_sub(STRIDE) else {
        return;
    };

    let group = GROUP * S::LANES;
    let now = input[start..].chunks_exact(group);
    let before = input[before..].chunks_exact(group);
    for ((now, before), to) in now.zip(before).zip(output[start..].chunks_exact_mut(group)) {
        sums.decode::<GROUP>(now, before, to);
    }
    for at in (end - (end - start) % group..end).step_by(S::LANES) {
        sums.decode::<1>(&input[at..], &input[at - STRIDE..], &mut output[at..]);
    }
    let tail = input.len() - end;
    padded[..STRIDE + tail].copy_from_slice(&input[end - STRIDE..]);
    sums.decode::<1>(&padded[STRIDE..], &padded, &mut edge);
    output[end..].copy_from_slice(&edge[..tail]);
}

struct RunningSums<S: Simd, const STRIDE: usize> {
    simd: S,
    /// The last vector of output.
    total: S::Vector,
    /// The last vector's sums before each doubling.
    earlier: [S::Vector; MAX_LANES.ilog2() as usize],
}

impl<S: Simd, const STRIDE: usize> RunningSums<S, STRIDE> {
    /// Decodes `COUNT` vectors. `before` is the input from one stride before `now`: loading it is
    /// cheaper than a first shuffle.
    #[inline(always)]
    fn decode<const COUNT: usize>(&mut self, now: &[u8], before: &[u8], to: &mut [u8]) {
        let simd = self.simd;
        let mut sums = load_all::<S, COUNT>(simd, now);
        if STRIDE < S::LANES {
            for (sum, before) in sums.iter_mut().zip(load_all::<S, COUNT>(simd, before)) {
                *sum = simd.add(*sum, before);
            }
        }
        for (level, earlier) in self.earlier.iter_mut().enumerate().skip(1) {
            if STRIDE << level < S::LANES {
                for sum in &mut sums {
                    let behind = simd.slide(*earlier, *sum, STRIDE << level);
                    *earlier = *sum;
                    *sum = simd.add(*sum, behind);
                }
            }
        }
        for (index, &sum) in sums.iter().enumerate() {
            self.total = simd.add(self.total, sum);
            simd.store(&mut to[index * S::LANES..], self.total);
        }
    }
}

/// Any stride: reaches back by as many strides as it takes to clear one vector.
#[inline(always)]
fn delta_decode<S: Simd>(simd: S, stride: usize, input: &[u8], output: &mut [u8]) {
    let terms = S::LANES.div_ceil(stride);
    let start = aligned_start::<S>(output, terms * stride);
    let end = vectors_end::<S>(start, input.len());
    scalar::delta_decode(stride, input, output, 0..start);
    for at in (start..end).step_by(S::LANES) {
        let mut sum = simd.zero();
        for term in 0..terms {
            sum = simd.add(sum, simd.load(&input[at - term * stride..]));
        }
        sum = simd.add(sum, simd.load(&output[at - terms * stride..]));
        simd.store(&mut output[at..], sum);
    }
    scalar::delta_decode(stride, input, output, end..input.len());
}

#[inline(always)]
fn zigzag<S: Simd, const ENCODE: bool>(simd: S, input: &[u8], output: &mut [u8]) {
    let start = aligned_start::<S>(output, 0);
    let from = input[start..].chunks_exact(S::LANES);
    for (from, to) in from.zip(output[start..].chunks_exact_mut(S::LANES)) {
        let vector = simd.load(from);
        simd.store(
            to,
            if ENCODE {
                simd.zigzag(vector)
            } else {
                simd.unzigzag(vector)
            },
        );
    }
    let edge = if ENCODE {
        scalar::zigzag_encode
    } else {
        scalar::zigzag_decode
    };
    let end = vectors_end::<S>(start, input.len());
    edge(&input[..start], &mut output[..start]);
    edge(&input[end..], &mut output[end..]);
}

#[inline(always)]
fn load_all<S: Simd, const COUNT: usize>(simd: S, from: &[u8]) -> [S::Vector; COUNT] {
    let from = &from[..COUNT * S::LANES];
    let mut vectors = [simd.zero(); COUNT];
    for (index, vector) in vectors.iter_mut().enumerate() {
        *vector = simd.load(&from[index * S::LANES..]);
    }
    vectors
}

/// Turns `LANES` elements of `WIDTH` bytes into one vector per plane.
#[inline(always)]
fn to_planes<S: Simd, const WIDTH: usize>(simd: S, elements: &[u8]) -> [S::Vector; WIDTH] {
    let mut vectors = load_all::<S, WIDTH>(simd, elements);
    for _ in 0..WIDTH.ilog2() {
        let old = vectors;
        for pair in 0..WIDTH / 2 {
            [vectors[pair], vectors[pair + WIDTH / 2]] =
                simd.unzip(old[2 * pair], old[2 * pair + 1]);
        }
    }
    vectors
}

#[inline(always)]
fn from_planes<S: Simd, const WIDTH: usize>(
    simd: S,
    mut vectors: [S::Vector; WIDTH],
    elements: &mut [u8],
) {
    let elements = &mut elements[..WIDTH * S::LANES];
    for _ in 0..WIDTH.ilog2() {
        let old = vectors;
        for pair in 0..WIDTH / 2 {
            [vectors[2 * pair], vectors[2 * pair + 1]] = simd.zip(old[pair], old[pair + WIDTH / 2]);
        }
    }
    for (index, &vector) in vectors.iter().enumerate() {
        simd.store(&mut elements[index * S::LANES..], vector);
    }
}

/// Returns the number of rows done, as do the three functions below.
#[inline(always)]
fn split<S: Simd, const WIDTH: usize>(simd: S, input: &[u8], output: &mut [u8]) -> usize {
    let rows = input.len() / WIDTH;
    let mut row = 0;
    for elements in input.chunks_exact(WIDTH * S::LANES) {
        for (plane, &vector) in to_planes::<S, WIDTH>(simd, elements).iter().enumerate() {
            simd.store(&mut output[plane * rows + row..], vector);
        }
        row += S::LANES;
    }
    row
}

#[inline(always)]
fn join<S: Simd, const WIDTH: usize>(simd: S, input: &[u8], output: &mut [u8]) -> usize {
    let rows = input.len() / WIDTH;
    let mut row = 0;
    for elements in output.chunks_exact_mut(WIDTH * S::LANES) {
        let mut planes = [simd.zero(); WIDTH];
        for (plane, vector) in planes.iter_mut().enumerate() {
            *vector = simd.load(&input[plane * rows + row..]);
        }
        from_planes(simd, planes, elements);
        row += S::LANES;
    }
    row
}

/// The rows that can be done in pieces. A piece may reach past its row, but not past the buffer.
#[inline(always)]
fn rows_in_pieces<S: Simd>(width: usize, len: usize) -> usize {
    vectors_end::<S>(0, len.saturating_sub(PIECE) / width)
}

#[inline(always)]
fn split_in_pieces<S: Simd>(simd: S, width: usize, input: &[u8], output: &mut [u8]) -> usize {
    let rows = input.len() / width;
    let done = rows_in_pieces::<S>(width, input.len());
    let mut tile = [[0; PIECE]; MAX_LANES];
    for row in (0..done).step_by(S::LANES) {
        for first in (0..width).step_by(PIECE) {
            for (lane, piece) in tile[..S::LANES].iter_mut().enumerate() {
                piece.copy_from_slice(&input[(row + lane) * width + first..][..PIECE]);
            }
            for (plane, vector) in
                (first..width).zip(to_planes::<S, PIECE>(simd, tile.as_flattened()))
            {
                simd.store(&mut output[plane * rows + row..], vector);
            }
        }
    }
    done
}

#[inline(always)]
fn join_in_pieces<S: Simd>(simd: S, width: usize, input: &[u8], output: &mut [u8]) -> usize {
    let rows = input.len() / width;
    let done = rows_in_pieces::<S>(width, input.len());
    let mut tile = [[0; PIECE]; MAX_LANES];
    for row in (0..done).step_by(S::LANES) {
        // Last piece first: what it spills into the next row is overwritten afterwards.
        for first in (0..width).step_by(PIECE).rev() {
            let mut planes = [simd.zero(); PIECE];
            for (plane, vector) in (first..width).zip(&mut planes) {
                *vector = simd.load(&input[plane * rows + row..]);
            }
            from_planes(simd, planes, tile.as_flattened_mut());
            for (lane, piece) in tile[..S::LANES].iter().enumerate() {
                output[(row + lane) * width + first..][..PIECE].copy_from_slice(piece);
            }
        }
    }
    done
}
