//! Encoder and decoder for Lizard compressed blocks.
