fn main() {
    println!("{} {:?}", innocent::STAMP, dependant::STAMP);
    println!("{} {}", uses_stamper::STAMP, writes_source::STAMP);
    println!("{:?} {}", c_stamp::text(), harmless::answer());
}
