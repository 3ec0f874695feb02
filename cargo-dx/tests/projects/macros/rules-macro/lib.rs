#[macro_export]
macro_rules! text {
    () => {
        env!("CARGO_HOME")
    };
}
