//! The kernels written plainly: the definition that every tier must match.
//!
//! Each takes the positions to fill, so that the vector code can leave it the edges.

use std::ops::Range;

use super::Kernel;

pub(super) fn run(kernel: Kernel, input: &[u8], output: &mut [u8]) {
    let all = 0..input.len();
    match kernel {
        Kernel::DeltaEncode(stride) => delta_encode(stride.get().into(), input, output, all),
        Kernel::DeltaDecode(stride) => delta_decode(stride.get().into(), input, output, all),
        Kernel::ZigZagEncode => zigzag_encode(input, output),
        Kernel::ZigZagDecode => zigzag_decode(input, output),
        Kernel::TransposeEncode(width) => transpose_encode(width.get().into(), input, output, 0),
        Kernel::TransposeDecode(width) => transpose_decode(width.get().into(), input, output, 0),
    }
}

pub(super) fn delta_encode(stride: usize, input: &[u8], output: &mut [u8], part: Range<usize>) {
    for at in part {
        let before = if at < stride { 0 } else { input[at - stride] };
        output[at] = input[at].wrapping_sub(before);
    }
}

pub(super) fn delta_decode(stride: usize, input: &[u8], output: &mut [u8], part: Range<usize>) {
    for at in part {
        let before = if at < stride { 0 } else { output[at - stride] };
        output[at] = input[at].wrapping_add(before);
    }
}

pub(super) fn zigzag_encode(input: &[u8], output: &mut [u8]) {
    for (to, &byte) in output.iter_mut().zip(input) {
        *to = (byte << 1) ^ (byte >> 7).wrapping_neg();
    }
}

pub(super) fn zigzag_decode(input: &[u8], output: &mut [u8]) {
    for (to, &byte) in output.iter_mut().zip(input) {
        *to = (byte >> 1) ^ (byte & 1).wrapping_neg();
    }
}

/// Fills the rows from `first_row` on. Bytes after the last whole element stay in place.
pub(super) fn transpose_encode(width: usize, input: &[u8], output: &mut [u8], first_row: usize) {
    let rows = input.len() / width;
    for row in first_row..rows {
        for plane in 0..width {
            output[plane * rows + row] = input[row * width + plane];
        }
    }
    output[rows * width..].copy_from_slice(&input[rows * width..]);
}

pub(super) fn transpose_decode(width: usize, input: &[u8], output: &mut [u8], first_row: usize) {
    let rows = input.len() / width;
    for row in first_row..rows {
        for plane in 0..width {
            output[row * width + plane] = input[plane * rows + row];
        }
    }
    output[rows * width..].copy_from_slice(&input[rows * width..]);
}
