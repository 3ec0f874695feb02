fn main() {
    stamper::stamp();
}
