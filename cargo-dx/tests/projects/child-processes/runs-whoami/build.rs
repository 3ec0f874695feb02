include!("../shell.rs");

fn main() {
    stamp_with_output_of("whoami");
}
