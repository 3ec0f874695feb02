use proc_macro::TokenStream;

#[proc_macro]
pub fn text(_: TokenStream) -> TokenStream {
    let output = std::process::Command::new("id").arg("-u").output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    format!("{text:?}").parse().unwrap()
}
