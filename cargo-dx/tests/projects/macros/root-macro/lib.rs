use proc_macro::TokenStream;

#[proc_macro]
pub fn text(_: TokenStream) -> TokenStream {
    let text = std::env::var("CARGO_MANIFEST_DIR").unwrap();
    format!("{text:?}").parse().unwrap()
}
