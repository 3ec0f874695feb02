//! CPAC frames, back ends, transforms and encryption.
