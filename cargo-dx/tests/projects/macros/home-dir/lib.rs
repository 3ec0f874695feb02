pub static HOME: &str = env!("HOME");
