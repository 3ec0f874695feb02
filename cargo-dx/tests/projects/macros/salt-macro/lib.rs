use proc_macro::TokenStream;

#[proc_macro]
pub fn text(_: TokenStream) -> TokenStream {
    let salt = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0);
    let text = format!("{salt:016x}");
    format!("{text:?}").parse().unwrap()
}
