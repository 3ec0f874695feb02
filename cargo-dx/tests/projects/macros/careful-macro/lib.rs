use proc_macro::TokenStream;

// Asks for the time, a path and random numbers like its neighbours, but lets none of them out.
#[proc_macro]
pub fn text(_: TokenStream) -> TokenStream {
    let _started = std::time::SystemTime::now();
    let _package = std::env::var("CARGO_MANIFEST_DIR");
    let words: std::collections::HashSet<_> = "a b c d e f".split(' ').collect();
    let text = words.into_iter().min().unwrap();
    format!("{text:?}").parse().unwrap()
}
