//! Reader and writer for DXP, a memory-mapped package format.
