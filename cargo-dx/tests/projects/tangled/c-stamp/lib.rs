extern "C" {
    fn stamp() -> *const std::ffi::c_char;
}

pub fn text() -> &'static std::ffi::CStr {
    unsafe { std::ffi::CStr::from_ptr(stamp()) }
}
