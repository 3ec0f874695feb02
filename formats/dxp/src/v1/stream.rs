//! Reading a package front to back while it is still arriving.

use std::io::{BufRead, BufReader, ErrorKind, Read};

use dx_core::{Limits, Refusal, Result, Sink, Spool, Threads};
use xxhash_rust::xxh3::Xxh3Default;
use zerocopy::{FromZeros, IntoBytes};
use zstd::zstd_safe::{DCtx, DParameter, InBuffer, OutBuffer};

use crate::cut_short;
use crate::trailer::Trailer;
use crate::v1::block::{self, Block, Codec, Decoder, HEAD_SIZE, Head};
use crate::v1::header::{self, Header};
use crate::v1::signature::Message;
use crate::v1::table::{Table, Tenants};
use crate::v1::unpack::{self, Delivery};

const BUFFER_SIZE: usize = 256 << 10;
const MAX_ZSTD_HEADER_SIZE: u64 = 18;
/// The declared size of a frame bounds its memory, so its window need not.
const MAX_WINDOW_LOG: u32 = if usize::BITS == 64 { 31 } else { 30 };

pub(crate) fn stream(input: &mut dyn Read, limits: &Limits, sink: &dyn Sink) -> Result<()> {
    let mut reader = BufReader::with_capacity(BUFFER_SIZE, input);
    let mut front = Vec::new();
    (&mut reader)
        .take(header::SIZE as u64)
        .read_to_end(&mut front)?;
    let header = Header::parse(&front)?;
    limits.check_table("the index", header.data_offset.get())?;

    let mut input = Input::after(&header, reader)?;
    input.append(header.data_offset.get() - header::SIZE as u64, &mut front)?;
    let table = Table::read(&header, &front, limits)?;
    super::describe(&header, &front)?;
    drop(front);

    unpack::unpack_empty(table.empty_rows(), Threads::ONE, sink)?;
    let mut blocks = Blocks {
        input,
        decoder: Decoder::default(),
        buffer: vec![0; BUFFER_SIZE],
    };
    let (mut content, mut expanded) = (Vec::new(), 0);
    for tenants in table.blocks() {
        // The total in the header is only a claim: what has arrived decides how much may come out.
        expanded += tenants.0.iter().map(|row| row.entry.size).sum::<u64>();
        limits.check_expansion(blocks.input.position + tenants.body_size(), expanded)?;
        if tenants.is_large() {
            blocks.deliver_large(tenants, sink)?;
        } else {
            // The size of the body is a claim too, until it has all arrived.
            let early = expanded <= limits.max_expanded(blocks.input.position);
            blocks.deliver_small(tenants, &mut content, early, sink)?;
        }
    }
    blocks.input.finish(&header)
}

/// The bytes after the header, hashed as they pass.
struct Input<'a> {
    reader: BufReader<&'a mut dyn Read>,
    position: u64,
    content_hash: Xxh3Default,
    /// Only for a signed package.
    message: Option<Message>,
}

impl<'a> Input<'a> {
    fn after(header: &Header, reader: BufReader<&'a mut dyn Read>) -> Result<Self> {
        let message = header.is_signed().then(|| Message::starting_with(header));
        Ok(Self {
            reader,
            position: header::SIZE as u64,
            content_hash: Xxh3Default::new(),
            message: message.transpose()?,
        })
    }

    /// Up to `most` bytes that have arrived. It waits only if there are none.
    fn available(&mut self, most: u64) -> Result<&[u8]> {
        if self.is_at_end()? {
            return Err(cut_short());
        }
        let buffer = self.reader.buffer();
        Ok(&buffer[..most.min(buffer.len() as u64) as usize])
    }

    fn is_at_end(&mut self) -> Result<bool> {
        loop {
            match self.reader.fill_buf() {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                filled => return Ok(filled?.is_empty()),
            }
        }
    }

    fn consume(&mut self, len: usize) -> Result<()> {
        let bytes = &self.reader.buffer()[..len];
        self.content_hash.update(bytes);
        if let Some(message) = &mut self.message {
            message.append(bytes)?;
        }
        self.position += len as u64;
        self.reader.consume(len);
        Ok(())
    }

    fn pass(&mut self, len: u64, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let end = self.position + len;
        while self.position < end {
            let piece = self.available(end - self.position)?;
            let len = piece.len();
            each(piece)?;
            self.consume(len)?;
        }
        Ok(())
    }

    fn append(&mut self, len: u64, out: &mut Vec<u8>) -> Result<()> {
        self.pass(len, |piece| {
            out.extend_from_slice(piece);
            Ok(())
        })
    }

    fn fill(&mut self, mut out: &mut [u8]) -> Result<()> {
        self.pass(out.len() as u64, |piece| {
            Ok(std::io::Write::write_all(&mut out, piece)?)
        })
    }

    fn finish(mut self, header: &Header) -> Result<()> {
        header.check_content(self.content_hash.digest128())?;
        if let Some(message) = self.message.take() {
            let mut trailer = Trailer::new_zeroed();
            self.fill(trailer.as_mut_bytes())?;
            trailer.check(&message.into_bytes()?)?;
        }
        if self.is_at_end()? {
            return Ok(());
        }
        Err(Refusal::InvalidOffsets.because("the package has bytes after its end"))
    }
}

/// Takes the next decoded piece of a block.
type Each<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

struct Blocks<'a> {
    input: Input<'a>,
    decoder: Decoder,
    buffer: Vec<u8>,
}

impl Blocks<'_> {
    /// If `early`, each file goes out as soon as its last byte is decoded, however much of the
    /// block follows.
    fn deliver_small(
        &mut self,
        tenants: Tenants,
        content: &mut Vec<u8>,
        early: bool,
        sink: &dyn Sink,
    ) -> Result<()> {
        let mut waiting = tenants.0.iter().peekable();
        let mut deliver = |content: &[u8]| -> Result<()> {
            while let Some(row) = waiting.next_if(|row| row.end() <= content.len() as u64) {
                sink.put(&row.entry, row.checked_content(content)?)?;
            }
            Ok(())
        };
        content.clear();
        self.decode(tenants, &mut |piece| {
            content.extend_from_slice(piece);
            if early { deliver(content) } else { Ok(()) }
        })?;
        deliver(content)
    }

    fn deliver_large(&mut self, tenants: Tenants, sink: &dyn Sink) -> Result<()> {
        let mut deliver_first = |sink| {
            let mut delivery = Delivery::begin(&tenants.0[0], sink)?;
            self.decode(tenants, &mut |piece| delivery.write(piece))?;
            delivery.finish()
        };
        if tenants.0.len() == 1 {
            return deliver_first(sink);
        }
        // The content passes only once, and there may be more copies than files can be open.
        let spool = Spool::new()?;
        deliver_first(&spool)?;
        let spooled = spool.into_tree()?;
        for row in tenants.0 {
            let mut delivery = Delivery::begin(row, sink)?;
            spooled.items()[0]
                .content()
                .for_each_piece(|piece| delivery.write(piece))?;
            delivery.finish()?;
        }
        Ok(())
    }

    /// Gives `each` exactly the content of the next block, or fails.
    fn decode(&mut self, tenants: Tenants, each: Each) -> Result<()> {
        let mut head = [0; HEAD_SIZE];
        self.input.fill(&mut head)?;
        let head = Head::parse(head, tenants.compressed_size())?;
        tenants.check_size(head.size)?;
        let end = self.input.position + tenants.body_size();
        match head.codec {
            Codec::Stored => self.input.pass(tenants.body_size(), each),
            Codec::Lz4 => {
                let mut body = Vec::new();
                self.input.append(tenants.body_size(), &mut body)?;
                each(
                    &self
                        .decoder
                        .decode(Block { head, body: &body }, Vec::new())?,
                )
            }
            Codec::Zstd => {
                for size in head.frame_sizes() {
                    self.decode_frame(size, end, each)?;
                }
                if self.input.position < end {
                    return Err(block::left_over());
                }
                Ok(())
            }
        }
    }

    fn decode_frame(&mut self, size: usize, block_end: u64, each: Each) -> Result<()> {
        let mut start = Vec::new();
        let start_len = MAX_ZSTD_HEADER_SIZE.min(block_end - self.input.position);
        self.input.append(start_len, &mut start)?;
        block::check_frame_start(&start, size)?;

        let context = self.decoder.zstd();
        context
            .set_parameter(DParameter::WindowLogMax(MAX_WINDOW_LOG))
            .map_err(block::zstd_fault)?;
        let mut frame = Frame {
            context,
            buffer: &mut self.buffer,
            left: size,
            ended: false,
        };
        // Only a block's last frame can be shorter than a frame header may be.
        if frame.feed(&start, each)? < start.len() {
            return Err(block::left_over());
        }
        while !frame.ended {
            if self.input.position == block_end {
                return Err(block::undecodable("it is cut short"));
            }
            let used = frame.feed(self.input.available(block_end - self.input.position)?, each)?;
            self.input.consume(used)?;
        }
        if frame.left > 0 {
            return Err(block::wrong_size());
        }
        Ok(())
    }
}

/// A zstd frame that is being decoded.
struct Frame<'a> {
    context: &'a mut DCtx<'static>,
    buffer: &'a mut [u8],
    left: usize,
    ended: bool,
}

impl Frame<'_> {
    /// Decodes all that `bytes` allow, and says how many belonged to the frame.
    fn feed(&mut self, bytes: &[u8], each: Each) -> Result<usize> {
        let mut input = InBuffer::around(bytes);
        loop {
            let mut output = OutBuffer::around(&mut *self.buffer);
            let wanted = self.context.decompress_stream(&mut output, &mut input);
            let decoded = output.pos();
            self.ended = wanted.map_err(block::zstd_fault)? == 0;
            self.left = self
                .left
                .checked_sub(decoded)
                .ok_or_else(block::wrong_size)?;
            each(&self.buffer[..decoded])?;
            if self.ended || (input.pos() == bytes.len() && decoded < self.buffer.len()) {
                return Ok(input.pos());
            }
        }
    }
}
