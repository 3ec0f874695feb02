include!("../shell.rs");

fn main() {
    stamp_with_output_of("echo $DEPLOY_TOKEN | tr a-z A-Z");
}
