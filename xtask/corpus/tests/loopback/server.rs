//! An HTTP server on loopback that follows a script.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

/// How to answer one request.
#[derive(Clone, Copy)]
pub enum Reply {
    /// The file, from where the `Range` header says.
    Serve,
    /// The same, but the connection ends after this many bytes.
    Cut(usize),
    /// The whole file, whatever the `Range` header says.
    IgnoreRange,
    /// A redirect to another path of this server.
    Redirect,
    Status(u16),
}

pub struct Server {
    pub url: String,
    offsets: Arc<Mutex<Vec<usize>>>,
}

impl Server {
    /// Gives each reply once, in order, and then stops listening.
    pub fn start(file: Vec<u8>, script: &[Reply]) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let offsets = Arc::new(Mutex::new(Vec::new()));
        let (script, seen) = (script.to_vec(), offsets.clone());
        std::thread::spawn(move || {
            for reply in script {
                let (mut stream, _) = listener.accept().unwrap();
                let offset = requested_offset(&stream);
                seen.lock().unwrap().push(offset);
                // The client may hang up on a reply that it cannot use.
                let _ = answer(&mut stream, reply, &file, offset);
            }
        });
        Self { url, offsets }
    }

    /// The offset at which each request so far wanted to start.
    pub fn offsets(&self) -> Vec<usize> {
        self.offsets.lock().unwrap().clone()
    }
}

fn requested_offset(stream: &TcpStream) -> usize {
    let lines = BufReader::new(stream).lines().map(Result::unwrap);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let range = head
        .iter()
        .find_map(|line| line.strip_prefix("Range: bytes="));
    range.map_or(0, |range| range.trim_end_matches('-').parse().unwrap())
}

fn answer(stream: &mut TcpStream, reply: Reply, file: &[u8], offset: usize) -> io::Result<()> {
    let len = file.len();
    let (status, header, body) = match reply {
        Reply::Status(status) => (status, String::new(), &b"no"[..]),
        Reply::Redirect => (302, "Location: /moved\r\n".to_owned(), &b"moved"[..]),
        Reply::Serve | Reply::Cut(_) if offset >= len => (416, String::new(), &b""[..]),
        Reply::Serve | Reply::Cut(_) if offset > 0 => (
            206,
            format!("Content-Range: bytes {offset}-{}/{len}\r\n", len - 1),
            &file[offset..],
        ),
        _ => (200, String::new(), file),
    };
    let length = body.len();
    write!(
        stream,
        "HTTP/1.1 {status} X\r\n{header}Content-Length: {length}\r\nConnection: close\r\n\r\n"
    )?;
    stream.write_all(if let Reply::Cut(sent) = reply {
        &body[..sent]
    } else {
        body
    })
}
