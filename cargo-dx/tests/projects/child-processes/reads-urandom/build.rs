include!("../shell.rs");

fn main() {
    stamp_with_output_of("od -N8 -x /dev/urandom");
}
