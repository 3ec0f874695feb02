use std::ffi::{c_char, CStr};

extern "C" {
    fn getuid() -> u32;
    // The name is the first field of the entry.
    fn getpwuid(uid: u32) -> *const *const c_char;
}

fn main() {
    let stamp = unsafe { CStr::from_ptr(*getpwuid(getuid())) };
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
