pub static STAMP: &str = env!("STAMP");
