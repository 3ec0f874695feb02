fn main() {
    let (sender, receiver) = std::sync::mpsc::channel();
    for worker in 0..6 {
        let sender = sender.clone();
        std::thread::spawn(move || sender.send(worker));
    }
    let stamp: Vec<_> = receiver.iter().take(6).collect();
    println!("cargo:rustc-env=STAMP={stamp:?}");
}
