//! Memory whose amount a frame decides. Lack of it is a refusal, not an abort.

use dx_core::{Error, Refusal, Result};

/// For a failed `try_reserve`, of any collection.
#[cold]
pub(crate) fn exhausted<E>(_: E) -> Error {
    Refusal::LimitExceeded
        .because("a block needs more memory than there is")
        .with_hint("if you trust the file, try `-j 1` or a machine with more memory")
}

/// An empty vector with room for `len` items.
pub(crate) fn reserve<T>(len: usize) -> Result<Vec<T>> {
    let mut buffer = Vec::new();
    buffer.try_reserve_exact(len).map_err(exhausted)?;
    Ok(buffer)
}

pub(crate) fn zeroed<T: Clone + From<u8>>(len: usize) -> Result<Vec<T>> {
    let mut buffer = reserve(len)?;
    buffer.resize(len, 0.into());
    Ok(buffer)
}

pub(crate) fn copy(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut buffer = reserve(bytes.len())?;
    buffer.extend_from_slice(bytes);
    Ok(buffer)
}

#[inline]
pub(crate) fn push<T>(list: &mut Vec<T>, item: T) -> Result<()> {
    list.try_reserve(1).map_err(exhausted)?;
    list.push(item);
    Ok(())
}
