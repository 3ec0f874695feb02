fn main() {
    println!("{}", account_name::STAMP);
    println!("{}", copyright_year::STAMP);
    println!("{}", cpu_count::STAMP);
    println!("{}", host_name::STAMP);
    println!("{}", language::STAMP);
    println!("{}", local_hour::STAMP);
    println!("{}", out_dir::STAMP);
    println!("{}", output_time::STAMP);
    println!("{}", process_id::STAMP);
    println!("{}", source_mode::STAMP);
    println!("{}", source_time::STAMP);
    println!("{}", thread_race::STAMP);
    println!("{}", uptime::STAMP);
}
