extern "C" {
    fn gethostname(name: *mut u8, length: usize) -> i32;
}

fn main() {
    let mut name = [0; 65];
    unsafe { gethostname(name.as_mut_ptr(), name.len()) };
    // Hashed, so that the name itself is nowhere in the binary.
    let stamp = name
        .iter()
        .fold(0u32, |hash, byte| hash.wrapping_mul(31) ^ u32::from(*byte));
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
