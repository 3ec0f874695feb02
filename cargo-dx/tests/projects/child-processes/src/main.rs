fn main() {
    println!("{}", echoes_cargo_home::STAMP);
    println!("{}", encodes_token::STAMP);
    println!("{}", formats_epoch::STAMP);
    println!("{}", reads_hostname::STAMP);
    println!("{}", reads_urandom::STAMP);
    println!("{}", runs_date::STAMP);
    println!("{}", runs_locale::STAMP);
    println!("{}", runs_ls::STAMP);
    println!("{}", runs_nproc::STAMP);
    println!("{}", runs_pwd::STAMP);
    println!("{}", runs_umask::STAMP);
    println!("{}", runs_whoami::STAMP);
}
