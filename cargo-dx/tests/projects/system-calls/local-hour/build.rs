extern "C" {
    // Seconds, minutes, hours.
    fn localtime(time: *const i64) -> *const [i32; 3];
}

fn main() {
    let stamp = unsafe { (*localtime(&0))[2] };
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
