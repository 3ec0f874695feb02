fn main() {
    println!("{}", assets_macro::text!());
    println!("{}", careful_macro::text!());
    println!("{}", id_macro::text!());
    println!("{}", root_macro::text!());
    println!("{}", rules_macro::text!());
    println!("{}", salt_macro::text!());
    println!("{}", time_macro::text!());
    println!("{}", home_dir::HOME);
    println!("{:?}", option_env!("DEPLOY_TOKEN"));
}
