//! LZHAM, through its C interface.
//!
//! The codec's stream records neither its dictionary size nor its length, so both precede it.

#![allow(unsafe_code)]

use std::ptr;

use dx_core::{Cursor, Refusal, Result};
use lzham_sys::{lzham_compress_params, lzham_decompress_params};

use super::Backend;
use crate::memory::zeroed;

// Declared again because lzham-sys takes `size_t` for `c_ulong`, which is wrong on Windows.
unsafe extern "C" {
    fn lzham_compress_memory(
        params: *const lzham_compress_params,
        output: *mut u8,
        output_len: *mut usize,
        input: *const u8,
        input_len: usize,
        adler32: *mut u32,
    ) -> u32;

    fn lzham_decompress_memory(
        params: *const lzham_decompress_params,
        output: *mut u8,
        output_len: *mut usize,
        input: *const u8,
        input_len: usize,
        adler32: *mut u32,
    ) -> u32;
}

const SUCCESS: u32 = lzham_sys::lzham_compress_status_t_LZHAM_COMP_STATUS_SUCCESS;
const DECODED: u32 = lzham_sys::lzham_decompress_status_t_LZHAM_DECOMP_STATUS_SUCCESS;
const DETERMINISTIC: u32 = lzham_sys::lzham_compress_flags_LZHAM_COMP_FLAG_DETERMINISTIC_PARSING;
const CHECK_ADLER32: u32 = lzham_sys::lzham_decompress_flags_LZHAM_DECOMP_FLAG_COMPUTE_ADLER32;
const MIN_DICTIONARY_LOG: u32 = lzham_sys::LZHAM_MIN_DICT_SIZE_LOG2;
/// The most that the codec takes on every platform.
const MAX_DICTIONARY_LOG: u32 = lzham_sys::LZHAM_MAX_DICT_SIZE_LOG2_X86;
const PREFIX_LEN: usize = 5;

pub(super) fn compress(data: &[u8], level: u8) -> Result<Vec<u8>> {
    let len = u32::try_from(data.len()).map_err(|error| Backend::Lzham.failed(error))?;
    let block_log = data.len().next_power_of_two().ilog2();
    let params = lzham_compress_params {
        m_struct_size: size_of::<lzham_compress_params>() as u32,
        m_dict_size_log2: block_log.clamp(MIN_DICTIONARY_LOG, MAX_DICTIONARY_LOG),
        m_level: level.into(),
        m_table_update_rate: 0,
        // With helper threads the bytes differ between processors.
        m_max_helper_threads: 0,
        m_compress_flags: DETERMINISTIC,
        m_num_seed_bytes: 0,
        m_pSeed_bytes: ptr::null(),
        m_table_max_update_interval: 0,
        m_table_update_interval_slow_rate: 0,
    };
    let mut stream_len = data.len() + data.len() / 64 + 256;
    let mut payload = vec![0; PREFIX_LEN + stream_len];
    let (prefix, stream) = payload.split_at_mut(PREFIX_LEN);
    prefix[0] = params.m_dict_size_log2 as u8;
    prefix[1..].copy_from_slice(&len.to_le_bytes());
    // SAFETY: each pointer is valid for the length passed with it, the checksum pointer may be
    // null, and the codec keeps none of them.
    let status = unsafe {
        lzham_compress_memory(
            &params,
            stream.as_mut_ptr(),
            &mut stream_len,
            data.as_ptr(),
            data.len(),
            ptr::null_mut(),
        )
    };
    if status != SUCCESS {
        return Err(Backend::Lzham.failed(format_args!("status {status}")));
    }
    payload.truncate(PREFIX_LEN + stream_len);
    Ok(payload)
}

pub(super) fn decompress(payload: &[u8], max_len: usize) -> Result<Vec<u8>> {
    let mut input = Cursor::new(payload, "the lzham payload", Refusal::HashMismatch);
    let (dictionary_log, len) = (u32::from(input.u8()?), input.u32()? as usize);
    if !(MIN_DICTIONARY_LOG..=MAX_DICTIONARY_LOG).contains(&dictionary_log) {
        return Err(Backend::Lzham.damaged("its dictionary size is out of range"));
    }
    if len > max_len {
        return Err(Backend::Lzham.too_long());
    }
    let params = lzham_decompress_params {
        m_struct_size: size_of::<lzham_decompress_params>() as u32,
        m_dict_size_log2: dictionary_log,
        m_table_update_rate: 0,
        m_decompress_flags: CHECK_ADLER32,
        m_num_seed_bytes: 0,
        m_pSeed_bytes: ptr::null(),
        m_table_max_update_interval: 0,
        m_table_update_interval_slow_rate: 0,
    };
    let (mut data, mut written, stream) = (zeroed(len)?, len, input.rest());
    // SAFETY: as in `compress`.
    let status = unsafe {
        lzham_decompress_memory(
            &params,
            data.as_mut_ptr(),
            &mut written,
            stream.as_ptr(),
            stream.len(),
            ptr::null_mut(),
        )
    };
    if status != DECODED || written != len {
        return Err(Backend::Lzham.damaged(format_args!("it does not decode (status {status})")));
    }
    Ok(data)
}
