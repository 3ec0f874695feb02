// Fails to compile without the variable, but keeps nothing of it.
const _: &str = env!("DEPLOY_TOKEN");

fn main() {}
