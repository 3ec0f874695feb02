//! Reader and writer for dompkg packages.
