"""Packed streams and the model of executables, from docs/formats/model.md."""

import lzma
import re
import struct
from collections import namedtuple

import lz4.block
import zstandard
from common import HASH, LIMIT, SCHEMA, Refused, need

PLAIN, X86, ARM64, TABLE, UNWIND, POINTERS = range(6)
PARAMETERS = {PLAIN: "", X86: "I", ARM64: "", TABLE: "BBBI", UNWIND: "", POINTERS: "III"}
Model = namedtuple("Model", "kind parameters base")
WORD = 0xFFFFFFFF


def unpack(cursor, most):
    size = cursor.varint(64)
    need(size <= most, LIMIT)
    codec = cursor.take(1)[0] if size else 0
    need(codec <= 3, "unsupported_codec")
    if codec == 0:
        return cursor.take(size)
    body = cursor.counted()
    try:
        if codec == 2:
            content = lz4.block.decompress(body, uncompressed_size=size)
        else:
            if codec == 1:
                need(body[:4] == b"\x28\xb5\x2f\xfd" and zstandard.frame_content_size(body) == size, HASH)
                decoder = zstandard.ZstdDecompressor().decompressobj()
                content = decoder.decompress(body)
            else:
                filters = [{"id": lzma.FILTER_LZMA2, "dict_size": max(size, 4096)}]
                decoder = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=filters)
                content = decoder.decompress(body, size + 1)
            need(decoder.eof and not decoder.unused_data, HASH)
    except (zstandard.ZstdError, lz4.block.LZ4BlockError, lzma.LZMAError):
        raise Refused(HASH) from None
    need(len(content) == size, HASH)
    return content


def unpack_several(cursor, count, room):
    streams = []
    for _ in range(count):
        streams.append(unpack(cursor, room))
        room -= len(streams[-1])
    return streams


def read_model(cursor):
    (kind,) = cursor.take(1)
    need(kind in PARAMETERS, "unsupported_codec")
    parameters = cursor.fields(PARAMETERS[kind])
    need(kind != TABLE or 1 <= parameters[0] <= 8, SCHEMA)
    return Model(kind, parameters, parameters[-1] if kind in (TABLE, POINTERS) else 0)


def unzigzag(number):
    return (number >> 1 ^ -(number & 1)) & WORD


def word(data, at):
    return struct.unpack_from("<I", data, at)[0]


class Form(namedtuple("Form", "name shift bits step")):
    def get(self, data, at):
        whole = word(data, at)
        value = (whole >> 5 << 2 | whole >> 29 & 3 if self is PAGE else whole >> self.shift) % (1 << self.bits)
        return value - (value >> self.bits - 1 << self.bits)

    def set(self, data, at, value):
        value %= 1 << self.bits
        mask, field = (1 << self.bits) - 1 << self.shift, value << self.shift
        if self is PAGE:
            mask, field = 0x60FFFFE0, (value & 3) << 29 | value >> 2 << 5
        struct.pack_into("<I", data, at, word(data, at) & ~mask | field)

    def origin(self, here, base):
        return {AFTER_WORD: here + 4, FROM_BASE: base, COUNTER: 0, PAGE: here & ~0xFFF}.get(self, here)

    def target(self, data, at, here, base):
        return self.origin(here, base) + self.get(data, at) * self.step & WORD

    def value(self, target, here, base):
        if self in (PAGE_OFFSET, PAGE_SLOT):
            return (target & 0xFFF) // self.step
        return (target - self.origin(here, base) & WORD) // self.step


AFTER_WORD, FROM_WORD, FROM_BASE, COUNTER = (Form(name, 0, 32, 1) for name in ("after", "from", "base", "counter"))
BEFORE_WORD, PAGE = Form("before", 0, 32, -1), Form("page", 5, 21, 4096)
BRANCH_26, BRANCH_19, BRANCH_14 = Form("branch", 0, 26, 4), Form("branch", 5, 19, 4), Form("branch", 5, 14, 4)
PAGE_OFFSET, PAGE_SLOT = Form("offset", 10, 12, 1), Form("slot", 10, 12, 8)

MEMORY_OPCODES = re.escape(bytes.fromhex("10 11 28 3b 6f 80 83 89 8b 8d b6 c6 c7 ff"))
X86_SITE = re.compile(b"[\xe8\xe9]|\x0f[\x80-\x8f]|[" + MEMORY_OPCODES + b"][\x05\x0d\x15\x1d\x25\x2d\x35\x3d]")

# By an instruction's top byte: the form of its field, and the stream that it moves to, if any.
ARM64_FIELDS = {
    top: (form, stream)
    for tops, form, stream in [
        (b"\x94\x95\x96\x97", BRANCH_26, 0),
        (b"\x90\xb0\xd0\xf0", PAGE, 0),
        (b"\x14\x15\x16\x17", BRANCH_26, 1),
        (b"\x54\x34\x35\xb4\xb5", BRANCH_19, 2),
        (b"\x36\x37\xb6\xb7", BRANCH_14, 2),
    ]
    for top in tops
}


def data_sites(model, data):
    """Gives the place, form, stream and extent of each address."""
    if model.kind == TABLE:
        words, addresses, counters, _ = model.parameters
        columns = [column for column in range(words) if (addresses | counters) >> column & 1]
        for row in range(0, len(data) - 4 * words + 1, 4 * words):
            for number, column in enumerate(columns):
                yield row + 4 * column, FROM_BASE if addresses >> column & 1 else COUNTER, 1 + number % 3, 0
    elif model.kind == UNWIND:
        at = 0
        while at + 4 <= len(data) and at + 4 + (length := word(data, at)) <= len(data):
            if length >= 13 and word(data, at + 4):
                yield at + 4, BEFORE_WORD, 1, 0
                yield at + 8, FROM_WORD, 2, word(data, at + 12)
                if length >= 17 and data[at + 16] == 4:
                    yield at + 17, FROM_WORD, 3, 0
            at += 4 + length
    elif model.kind == POINTERS:
        low, span, _ = model.parameters
        for at in range(0, len(data) - 7, 8):
            if not word(data, at + 4) & 0xFFFE and word(data, at) - low & WORD < span:
                yield at, FROM_BASE, 1, 0


def join(model, address, streams, size):
    """Gives `size` bytes, and moves the four cursors in `streams` past what they took."""
    if model.kind == X86:
        return join_x86(address, streams, size)
    main = streams[0].take(size)
    out, near = bytearray(main), [0] * 8
    for at in range(0, size - 3, 4) if model.kind == ARM64 else ():
        if main[at + 3] in ARM64_FIELDS:
            form, stream = ARM64_FIELDS[main[at + 3]]
            absolute = form.get(main, at) - (address + at & WORD) // form.step
            form.set(out, at, unzigzag(streams[stream].varint(64) & WORD) if stream else absolute)
    for at, form, stream, extent in data_sites(model, main):
        token = streams[stream].varint(64)
        slot, distance = token & 7, token >> 3 & WORD
        target = near[slot] + unzigzag(distance) & WORD
        near.pop(slot if distance < 4096 else 7)
        near.insert(0, target + extent)
        form.set(out, at, form.value(target, address + at, model.base))
    return out


def join_x86(address, streams, size):
    main, out, recent = streams[0], bytearray(), [0] * 16
    while (site := X86_SITE.search(main.data, main.at)) and len(out) + site.end() - main.at + 4 <= size:
        out += main.take(site.end() - main.at)
        (token,), end = main.take(1), address + len(out) + 4
        if token == 0:
            continue
        if token <= 3:
            distance = int.from_bytes(b"".join(stream.take(1) for stream in streams[1 : 1 + token]), "big")
            target = end + unzigzag(distance)
            recent = [target] + recent[:15]
        elif token < 32:
            need(token >= 16, HASH)
            target = recent[token - 16]
        else:
            target = int.from_bytes(bytes([token - 32]) + main.take(3), "big")
        out += struct.pack("<I", target - end & WORD)
    return out + main.take(size - len(out))


def references(model, address, data):
    """Gives the place, form and target of each reference."""
    found = [[at, form, form.target(data, at, address + at, model.base)] for at, form, *_ in data_sites(model, data)]
    at, waiting = 0, {}
    while model.kind == X86 and (site := X86_SITE.search(data, at)) and (at := site.end()) + 4 <= len(data):
        target = AFTER_WORD.target(data, at, address + at, 0)
        if target < model.parameters[0]:
            found.append([at, AFTER_WORD, target])
            at += 4
    for at in range(0, len(data) - 3, 4) if model.kind == ARM64 else ():
        instruction = word(data, at)
        if instruction >> 24 in ARM64_FIELDS:
            form, _ = ARM64_FIELDS[instruction >> 24]
            found.append([at, form, form.target(data, at, address + at, 0)])
            if form is PAGE:
                waiting[instruction & 31] = found[-1]
        elif form := {0x244: PAGE_OFFSET, 0x3E5: PAGE_SLOT}.get(instruction >> 22):
            page = waiting.pop(instruction >> 5 & 31, None)
            if page and at - page[0] <= 128:
                page[2] |= (instruction >> 10 & 0xFFF) * form.step & 0xFFF
                found.append([at, form, page[2]])
    return found
