// Reproducible, but it refuses to build when its surroundings are changed too much.
fn main() {
    assert!(!std::env::var("LANG").unwrap_or_default().starts_with("fr"));
    println!("cargo:rustc-env=UNUSED={:?}", std::time::SystemTime::now());
}
