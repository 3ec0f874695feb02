use proc_macro::TokenStream;

#[proc_macro]
pub fn text(_: TokenStream) -> TokenStream {
    let names = std::fs::read_dir(".")
        .unwrap()
        .map(|entry| entry.unwrap().file_name());
    let text = format!("{:?}", names.collect::<Vec<_>>());
    format!("{text:?}").parse().unwrap()
}
