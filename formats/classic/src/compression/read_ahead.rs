//! Decoding on a thread of its own.

use std::io::{self, Read};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::Scope;

use super::decoder::BUFFER;

/// Reads from a thread that stays a few buffers ahead, so decoding overlaps with writing files.
pub(crate) struct ReadAhead {
    pieces: Receiver<io::Result<Vec<u8>>>,
    current: io::Cursor<Vec<u8>>,
}

impl ReadAhead {
    pub(crate) fn spawn<'scope>(
        scope: &'scope Scope<'scope, '_>,
        mut input: impl Read + Send + 'scope,
    ) -> io::Result<Self> {
        let (sender, pieces) = sync_channel(16);
        dx_core::pipeline::spawn_worker(scope, move || {
            loop {
                let mut piece = vec![0; BUFFER];
                let piece = input.read(&mut piece).map(|len| {
                    piece.truncate(len);
                    piece
                });
                let has_more = piece.as_ref().is_ok_and(|piece| !piece.is_empty());
                if sender.send(piece).is_err() || !has_more {
                    return;
                }
            }
        })?;
        Ok(Self {
            pieces,
            current: io::Cursor::default(),
        })
    }
}

impl Read for ReadAhead {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64
            && let Ok(piece) = self.pieces.recv()
        {
            self.current = io::Cursor::new(piece?);
        }
        self.current.read(out)
    }
}
