extern "C" {
    fn by_make() -> *const std::ffi::c_char;
    fn by_cmake() -> *const std::ffi::c_char;
}

fn main() {
    print!("{}", include_str!(concat!(env!("OUT_DIR"), "/facts")));
    println!("macro: {}", stamp::stamp!());
    println!("directory: {}", env!("CARGO_MANIFEST_DIR"));
    for text in unsafe { [by_make(), by_cmake()] } {
        println!("c: {:?}", unsafe { std::ffi::CStr::from_ptr(text) });
    }
}
