fn main() {
    let code = format!("pub static STAMP: u64 = {};\n", calendar::now());
    std::fs::write("generated.rs", code).unwrap();
}
