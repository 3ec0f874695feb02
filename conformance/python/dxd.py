"""DXD, from docs/formats/dxd.md.

Packing an archive again takes the very encoders that wrote it, so for a delta that packs, this
stops at the entries, and reports the size and the digest that the header promises.
"""

import json
from collections import namedtuple
from hashlib import sha256

from common import HASH, HEADER, LIMIT, MIB, OFFSETS, SCHEMA, Cursor, Refused, need, utf8
from dxp1 import safe_path
from dxp2 import check_listing, read_any_dxp
from model import ARM64, COUNTER, PLAIN, WORD, X86, Model, join, read_model, references, unpack, unpack_several, unzigzag
from xxhash import xxh3_64_intdigest as xxh3

KINDS = ["file", "executable", "symlink", "directory"]
Span = namedtuple("Span", "start end program address model")
Copy = namedtuple("Copy", "new old length new_span old_span new_address old_address")


def read_dxd(file, base):
    need(file[:4] == b"DXD\0" and len(file) >= 120, HEADER)
    body = Cursor(file[:-32], OFFSETS, 4)
    version, old_size, old_digest, new_size, new_digest = body.fields("IQ32sQ32s")
    need(version == 1, "unsupported_version")
    need(sha256(body.data).digest() == file[-32:], HASH)

    head, *columns = (Cursor(unpack(body, 16 * MIB), SCHEMA) for _ in range(5))
    old_format, new_format = name(head), name(head)
    if new_format:
        check_packing(head)
    attachments = {name(head): sha256(head.counted()).hexdigest() for _ in range(count(head, 8))}
    old_spans, new_spans = read_spans(head), read_spans(head)
    head.end()
    copies = read_copies(columns, old_spans, new_spans)
    old_length, new_length = (spans[-1].end if spans else 0 for spans in (old_spans, new_spans))
    need(new_format or new_length == new_size, SCHEMA)

    need((len(base), sha256(base).digest()) == (old_size, old_digest), "wrong_base")
    need(new_length <= 32 * MIB + 4 * old_length + 100 * len(file), LIMIT)
    need(old_format in ("", "dxp"), "unsupported_codec")
    old = flatten(read_any_dxp(base)["entries"]) if old_format else base
    need(len(old) == old_length, SCHEMA)

    new, predictor = bytearray(), Predictor(old, copies)
    while len(new) < new_length:
        new += read_window(body, [it for it in new_spans if len(new) < it.end <= len(new) + 4 * MIB], copies, predictor)
    body.end()
    result = {"size": new_size, "sha256": new_digest.hex(), "attachments": attachments}
    if new_format:
        return result | {"entries": unflatten(Cursor(bytes(new), SCHEMA))}
    need(sha256(new).digest() == new_digest, HASH)
    return result


def name(head):
    text = head.counted()
    need(len(text) <= 64, SCHEMA)
    return utf8(text, SCHEMA)


def count(head, most):
    number = head.varint(64)
    need(number <= most, LIMIT)
    return number


def check_packing(head):
    edition, level, optional_codec = head.take(3)
    need(edition in (1, 2) and level in (1, 2, 3) and optional_codec < 2, "unsupported_version")
    head.varint(64)
    try:
        json.loads(head.counted())
    except ValueError:
        raise Refused(SCHEMA) from None
    touched = 0
    for _ in range(head.varint(64)):
        head.varint(64)
        touched += max(1, len(head.counted()))
        need(touched <= 4096, LIMIT)


def read_spans(head):
    spans, start = [], 0
    for _ in range(count(head, 1 << 18)):
        length, program, address = head.varint(), head.varint(), head.varint()
        need(length <= 4 * MIB and start + length <= WORD, LIMIT)
        need(length, SCHEMA)
        spans.append(Span(start, start := start + length, program, address, read_model(head)))
    return spans


def read_copies(columns, old_spans, new_spans):
    (gaps, lengths, slots, steps), copies, recent, end = columns, [], [0] * 8, 0
    need(len(slots.data) <= 1 << 21, LIMIT)
    for slot in slots.data:
        new, length, step = end + gaps.varint(), lengths.varint(), steps.varint()
        offset = recent[slot % 8] + unzigzag(step)
        recent.pop(slot % 8 if step < 1024 else 7)
        recent.insert(0, offset)
        old, end = new + offset & WORD, new + length
        places = ((new, new_spans), (old, old_spans))
        holders = [(span, at) for at, spans in places for span in spans if span.start <= at <= span.end - length]
        need(length and len(holders) == 2, OFFSETS)
        addresses = (span.address + at - span.start & WORD for span, at in holders)
        copies.append(Copy(new, old, length, holders[0][0], holders[1][0], *addresses))
    for column in (gaps, lengths, steps):
        column.end()
    return copies


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def flatten(entries):
    rows = ((entry["path"].encode(), KINDS.index(entry["kind"]), len(entry["content"])) for entry in entries)
    listing = b"".join(varint(len(path)) + path + bytes([kind]) + varint(size) for path, kind, size in rows)
    return varint(len(entries)) + listing + b"".join(entry["content"] for entry in entries)


def unflatten(content):
    rows = []
    for _ in range(count(content, 500_000)):
        path, (kind,) = safe_path(content.counted()), content.take(1)
        need(kind < len(KINDS), SCHEMA)
        rows.append((path, KINDS[kind], content.varint(64)))
    check_listing(rows)
    entries = [{"path": path, "kind": kind, "content": content.take(size)} for path, kind, size in rows]
    content.end()
    return entries


class Sparse:
    """Says for one place after another whether it has a value."""

    def __init__(self, gaps, values):
        self.gaps, self.values = Cursor(gaps, SCHEMA), Cursor(values, SCHEMA)
        self.read_gap()

    def read_gap(self):
        self.gap = self.gaps.varint() if self.gaps.more() else None

    def next(self):
        has_value = self.gap == 0
        if has_value:
            self.read_gap()
        elif self.gap:
            self.gap -= 1
        return has_value


def read_window(body, spans, copies, predictor):
    (digest,), start = body.fields("Q"), spans[0].start
    streams, out = unpack_several(body, 8, 4 * (spans[-1].end - start)), bytearray()
    fresh, corrections, edits = [Cursor(it, HASH) for it in streams[:4]], Sparse(*streams[4:6]), Sparse(*streams[6:])

    def fill(span, end):
        at, model = start + len(out), span.model if span.model.kind in (X86, ARM64) else Model(PLAIN, (), 0)
        out.extend(join(model, span.address + at - span.start & WORD, fresh, end - at))

    for span in spans:
        for copy in (copy for copy in copies if copy.new_span is span):
            fill(span, copy.new)
            made = predictor.relocate(copy, corrections)
            out.extend(byte + edits.values.take(1)[0] & 255 if edits.next() else byte for byte in made)
        fill(span, span.end)
    need(not any(it.more() for it in (*fresh, corrections.values, edits.values)), SCHEMA)
    need(corrections.gap is None and edits.gap is None, SCHEMA)
    need(xxh3(out) == digest, HASH)
    return out


class Predictor:
    def __init__(self, old, copies):
        self.old, self.lessons, self.counter_shift = old, {}, 0
        self.telling = [copy for copy in copies if copy.length >= 16 and copy.old_span.program]

    def shift_by_copies(self, program, target):
        before = [copy for copy in self.telling if copy.old_span.program == program and copy.old_address <= target]
        if not before:
            return 0
        nearest = min(target, max(copy.old_address + copy.length - 1 for copy in before))
        copy = max((copy for copy in before if nearest < copy.old_address + copy.length), key=lambda copy: copy.length)
        return copy.new_address - copy.old_address

    def relocate(self, copy, corrections):
        span, made = copy.old_span, bytearray(self.old[copy.old : copy.old + copy.length])
        for at, form, target in references(span.model, span.address, self.old[span.start : span.end]):
            at += span.start - copy.old
            if not 0 <= at <= copy.length - 4:
                continue
            slot, key = (target * 0x9E3779B1 & WORD) >> 14, (span.program, target)
            lesson = self.lessons.get(slot)
            if form is COUNTER:
                shift = self.counter_shift
            elif lesson and lesson[0] == key:
                shift = lesson[1]
            elif target - copy.old_address & WORD < copy.length:
                shift = copy.new_address - copy.old_address
            else:
                shift = self.shift_by_copies(*key)
            correction = corrections.values.varint() if corrections.next() else None
            if correction == 0:
                continue
            error = unzigzag(correction or 0)
            form.set(made, at, form.value(target + shift & WORD, copy.new_address + at, copy.new_span.model.base) + error)
            if error and form is COUNTER:
                self.counter_shift = shift + error
            elif error:
                self.lessons[slot] = key, shift + error * form.step
        return made
