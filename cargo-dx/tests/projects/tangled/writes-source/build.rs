use std::io::Write;

fn main() {
    let mut file = std::fs::File::create("generated.rs").unwrap();
    writeln!(file, "pub static STAMP: u64 = {};", calendar::now()).unwrap();
}
