#!/usr/bin/env python3
"""An independent reader for DXP and DXL, written from docs/formats alone.

It speaks the protocol of docs/contributing/conformance.md, and so tests both that and the two pages:

    pip install -r conformance/python/requirements.txt
    cargo xtask conformance --format dxp,dxl --against "python3 conformance/python/dx_reader.py"

The packages supply what the standard library lacks: xxHash, LZ4, zstd and Ed25519.
"""

import hashlib
import json
import re
import struct
import sys
from collections import namedtuple
from types import SimpleNamespace

import lz4.block
import nacl.exceptions
import nacl.signing
import zstandard
from xxhash import xxh3_128_digest
from xxhash import xxh64_intdigest as xxh64

HEADER, OFFSETS, SCHEMA = "invalid_header", "invalid_offsets", "schema_invalid"
HASH, LIMIT, PATH = "hash_mismatch", "limit_exceeded", "unsafe_path"
MIB = 1 << 20


class Refused(Exception):
    """Its argument is the refusal code, without `refuse.`."""


def need(condition, code):
    if not condition:
        raise Refused(code)


class Cursor:
    """Reads `data` front to back, and refuses with `code` where it ends too early."""

    def __init__(self, data, code, at=0):
        self.data, self.code, self.at = data, code, at

    def more(self):
        return self.at < len(self.data)

    def end(self):
        need(not self.more(), self.code)

    def take(self, size):
        self.at += size
        need(self.at <= len(self.data), self.code)
        return self.data[self.at - size : self.at]

    def fields(self, layout):
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def count(self, layout):
        (value,) = self.fields(layout)
        return self.fields("I")[0] if value + 1 == 256 ** struct.calcsize(layout) else value

    def string(self):
        return utf8(self.take(self.count("H")), self.code)

    def varint(self):
        value = 0
        for shift in range(0, 35, 7):
            (byte,) = self.take(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                need(value < 1 << 32, self.code)
                return value
        raise Refused(self.code)


def utf8(data, code):
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise Refused(code) from None


def xxh128(data):
    return xxh3_128_digest(data)[::-1]


def packed(version, major_bits):
    match = re.match(r"([0-9]+)\.([0-9]+)\.([0-9]+)(?:[-+]|\Z)", version)
    major, minor, patch = map(int, match.groups()) if match else (0, 0, 0)
    return 0 if major >> major_bits or (minor | patch) >> 20 else major << 40 | minor << 20 | patch


def check_header(file, magic):
    need(len(file) >= 128 and file[:4] == magic, HEADER)
    need(file[4:6] == b"\1\0", "unsupported_version")
    need(file[120:128] == struct.pack("<Q", xxh64(file[:120])), HASH)
    return Cursor(file, HEADER, 6)


def signer(file, message):
    try:
        nacl.signing.VerifyKey(file[-96:-64]).verify(message, file[-64:])
    except nacl.exceptions.BadSignatureError:
        raise Refused("signature_invalid") from None
    return file[-96:-64].hex()


# DXP

Slot = namedtuple("Slot", "path_hash offset size compressed_size flags file_hash")
KINDS = {0: "file", 1: "executable", 2: "symlink", 4: "directory"}


def read_dxp(file):
    header = check_header(file, b"DXP\0")
    flags, name_hash, version, total, index_at, count, meta_at, meta_size = header.fields("HQQQQIQI")
    deps_at, deps_count, content_hash, _, names_at, data_at, tables_hash = header.fields("QH16sQQQQ")
    need(not flags & 4, "unsupported_codec")
    need(flags < 8 and not any(header.take(6)), HEADER)
    need(count <= 100_000, LIMIT)
    end = total - 96 if flags & 2 else total
    need(meta_at == 128 and 128 + meta_size == deps_at <= index_at <= names_at <= data_at <= end, OFFSETS)
    need(index_at - 128 <= 4 * MIB, LIMIT)
    need(total == len(file), OFFSETS)

    index = Cursor(file[index_at:names_at], OFFSETS)
    size, load_factor = index.fields("I4s")
    need(size <= 262_144 and count * 10 <= size * 7, LIMIT)
    need(size.bit_count() == 1 and load_factor == b"333?", SCHEMA)
    slots = [Slot(*index.fields("QQIIBQ")) for _ in range(size)]
    index.end()
    links = Cursor(file[names_at:data_at], OFFSETS).fields(f"{size}I")

    result = {}
    need(xxh128(file[128:end]) == content_hash, HASH)
    if flags & 2:
        result["signer"] = signer(file, file[:end])
    need(xxh64(file[128:data_at]) == tables_hash, HASH)

    metadata = dxp_metadata(Cursor(file[128:deps_at], SCHEMA))
    need(name_hash == xxh64(metadata["name"].encode()) and version == packed(metadata["version"], 24), HEADER)
    metadata["dependencies"] = dxp_dependencies(Cursor(file[deps_at:index_at], SCHEMA), deps_count)
    if any(metadata.values()):
        result["metadata"] = metadata

    for at, slot in enumerate(slots):
        probes = range((at - slot.path_hash) % size)
        is_found = slot.path_hash and all(slots[(slot.path_hash + i) % size].path_hash for i in probes)
        need(is_found or not any(slot) and not links[at], SCHEMA)
    taken = sorted((link, slot) for link, slot in zip(links, slots) if slot.path_hash)
    need(len(taken) == count, SCHEMA)
    entries = dxp_entries(taken, Cursor(file[names_at + 4 * size : data_at], OFFSETS), max(2048 * MIB, 1000 * total))
    need(flags & 1 == any(slot.compressed_size for slot in slots), HEADER)

    blocks = dxp_blocks(entries.values(), file[data_at:end])
    result["entries"] = []
    for path, (slot, start) in entries.items():
        content = blocks[slot.offset][start : start + slot.size] if slot.size else b""
        need(xxh64(content) == slot.file_hash, HASH)
        digest = hashlib.sha256(content).hexdigest()
        result["entries"].append({"path": path, "kind": KINDS[slot.flags], "size": slot.size, "sha256": digest})
    return result


def dxp_metadata(section):
    metadata = {key: section.string() for key in ("name", "version", "description")}
    metadata["authors"] = [section.string() for _ in range(section.count("B"))]
    section.take(1)
    metadata["scripts"] = [(section.string(), section.string()) for _ in range(section.count("B"))]
    exports = Cursor(section.take(section.count("H")), SCHEMA)
    metadata["exports"] = [(exports.string(), exports.string()) for _ in iter(exports.more, False)]
    metadata["license"] = section.string()
    section.end()
    return metadata


def dxp_dependencies(section, count):
    dependencies = []
    for name_hash, flags, content_hash in [section.fields("Q17xB16s") for _ in range(count)]:
        dependency = {"name": section.string(), "requirement": section.string()}
        need(name_hash == xxh64(dependency["name"].encode()) and flags < 8, SCHEMA)
        dependency |= {key: bool(flags >> bit & 1) for bit, key in enumerate(("dev", "optional", "peer"))}
        dependencies.append(dependency | ({"content_hash": list(content_hash)} if any(content_hash) else {}))
    section.end()
    return dependencies


def dxp_entries(taken, records, budget):
    """Gives each path its slot and its start within the block."""
    entries, previous, below_directory = {}, b"", False
    for link, slot in taken:
        need(link == records.at, OFFSETS)
        start, length = records.fields("IH")
        raw = records.take(length)
        path = utf8(raw, PATH)
        parts = path.split("/")
        need(not re.match(r"\\|[A-Za-z]:[/\\]", path) and "\0" not in path, PATH)
        need(not {"", "."} & set(parts) and ".." not in re.split(r"[/\\]", path), PATH)
        need(slot.flags in KINDS, SCHEMA)
        need(length <= 1024 and slot.size <= 1024 * MIB, LIMIT)
        need(slot.size or (slot.offset, slot.compressed_size, start, slot.file_hash) == (0, 0, 0, xxh64(b"")), SCHEMA)
        need(slot.path_hash == (xxh64(raw) or 1), SCHEMA)
        need(slot.flags != 2 or 1 <= slot.size <= 4096, PATH)
        need(slot.flags != 4 or not slot.size, SCHEMA)
        budget -= slot.size
        need(budget >= 0, LIMIT)
        parents = ("/".join(parts[:depth]) for depth in range(1, len(parts)))
        above = {entries[parent][0].flags for parent in parents if parent in entries}
        need(path not in entries and above <= {4}, PATH)
        need(raw > previous, SCHEMA)
        entries[path], previous, below_directory = (slot, start), raw, below_directory or above
    records.end()
    need(not below_directory, SCHEMA)
    return entries


def dxp_blocks(entries, data):
    """Gives the decoded block at each offset."""
    ranges, layout, at = {}, [], 0
    for slot, start in entries:
        if slot.size:
            ranges.setdefault((slot.offset, slot.compressed_size), set()).add((start, slot.size))
    for (offset, compressed_size), pieces in sorted(ranges.items()):
        need(offset == at, OFFSETS)
        size = 0
        for start, length in sorted(pieces):
            need(start == size, OFFSETS)
            size += length
        at += 5 + (compressed_size or size)
        layout.append((offset, compressed_size, size, len(pieces)))
    need(at == len(data), OFFSETS)
    need(all(size <= 4 * MIB or pieces == 1 for _, _, size, pieces in layout), LIMIT)
    return {offset: dxp_block(Cursor(data, OFFSETS, offset), *sizes) for offset, *sizes, _ in layout}


def dxp_block(block, compressed_size, size):
    codec, declared_size = block.fields("BI")
    need(codec <= 2, "unsupported_codec")
    need(bool(codec) == bool(compressed_size), SCHEMA)
    need(codec != 2 or max(declared_size, compressed_size) <= 4 * MIB, LIMIT)
    need(declared_size == size, OFFSETS)
    body = block.take(compressed_size or size)
    try:
        if codec == 1:
            frames = []
            for start in range(0, size, 4 * MIB):
                need(zstandard.frame_content_size(body) == min(4 * MIB, size - start), HASH)
                decoder = zstandard.ZstdDecompressor().decompressobj()
                frames.append(decoder.decompress(body))
                need(decoder.eof, HASH)
                body = decoder.unused_data
            need(not body, HASH)
            body = b"".join(frames)
        elif codec == 2:
            body = lz4.block.decompress(body, uncompressed_size=size)
    except (zstandard.ZstdError, lz4.block.LZ4BlockError):
        raise Refused(HASH) from None
    need(len(body) == size, HASH)
    return body


# DXL

Record = namedtuple("Record", "name_hash version hash url size dep_count flags algorithm mask first name entry tail")
DIGESTS = {1: ("sha256", 32), 2: ("sha512", 64), 3: ("sha1", 20), 4: ("sha384", 48)}
ROOT, LOCAL, LINK, DEV, OPTIONAL, PEER, ALIAS, BUNDLED, NESTED, REGISTRY, LISTED = (1 << bit for bit in range(11))
NONE, NONE24 = 0xFFFFFFFF, 0xFFFFFF


class Tables:
    """Decodes what the string and digest tables hold, within the budget for shared items."""

    def __init__(self, digests, strings, is_npm, budget):
        self.digests, self.strings, self.is_npm, self.budget = digests, strings, is_npm, budget
        need(strings[:1] == b"\0", SCHEMA)

    def use(self, cursor, size):
        data = cursor.take(size)
        self.budget -= size + 16
        need(self.budget >= 0, LIMIT)
        return data

    def item(self, reference):
        cursor = Cursor(self.strings, OFFSETS, reference)
        return self.use(cursor, cursor.varint())

    def text(self, reference, limit=NONE):
        data = self.item(reference)
        need(len(data) <= limit, LIMIT)
        return utf8(data, SCHEMA)

    def varints(self, reference, count=None):
        item = Cursor(self.item(reference), SCHEMA)
        values = [item.varint() for _ in iter(item.more, False)]
        need(count in (None, len(values)), SCHEMA)
        return values

    def digest(self, offset):
        cursor = Cursor(self.digests, OFFSETS, offset)
        (algorithm,) = cursor.take(1)
        need(algorithm in DIGESTS, SCHEMA)
        return algorithm, self.use(cursor, DIGESTS[algorithm][1])

    def document(self, reference):
        version, fields, head, tail = self.varints(reference, 4)
        for text in (*self.varints(fields), head, tail):
            self.text(text)
        return version

    def entry(self, reference):
        item = Cursor(self.item(reference), SCHEMA)
        traits, name, version, real_name, place, source, link, fields, tree_fields = (item.varint() for _ in range(9))
        e = SimpleNamespace(traits=traits, name_at=name, source_at=source, source=self.text(source))
        e.name, e.version, e.real_name, e.location, _ = (self.text(at, 4096) for at in (name, version, real_name, place, link))
        for text in self.varints(fields) + self.varints(tree_fields):
            self.text(text)
        e.digests = [self.digest(item.varint()) for _ in range(item.varint())]
        e.requirements = [(item.varint(), self.text(item.varint()), self.text(item.varint())) for _ in range(item.varint())]
        item.end()

        plain = xxh128(f"{e.name}\0{e.version}\0{e.source}\0".encode())
        e.algorithm, longest = max(e.digests, key=lambda digest: len(digest[1]), default=(0, plain))
        e.hash = longest[:16]
        if traits & NESTED:
            e.location = f"{e.location}/node_modules/{e.name}" if e.location else f"node_modules/{e.name}"
        if traits & REGISTRY:
            own = e.real_name or e.name
            e.source += f"{own}/-/{own.rpartition('/')[2]}-{e.version}.tgz"
        is_local = not traits & NESTED if self.is_npm else not e.source
        need(traits < 2 * LISTED and all(kind < 4 for kind, _, _ in e.requirements), SCHEMA)
        need(bool(traits & LOCAL) == is_local and bool(traits & ALIAS) == bool(e.real_name), SCHEMA)
        return e


def read_dxl(file):
    header = check_header(file, b"DXL\0")
    flags, count, size, packages_at, edges_at, edge_count, log_at, log_count = header.fields("HQIQQQQI")
    content_hash, timestamp, platform, digests_len, strings_len, document, ecosystem = header.fields("16sQ8xIIIIB")
    need(flags < 4 and flags & 1 == bool(log_count) and ecosystem in (1, 2) and size.bit_count() == 1, HEADER)
    need(not platform and not any(header.take(15)), HEADER)
    need(count < NONE24 and edge_count <= NONE, LIMIT)
    body = Cursor(file, OFFSETS, 128)
    lengths = 24 * size, 64 * count, 20 * edge_count, digests_len, strings_len, 56 * log_count, 16, 48 * (flags & 2)
    starts, (index, records, edges, digests, strings, log, integrity, _) = zip(*((body.at, body.take(n)) for n in lengths))
    body.end()
    need((packages_at, edges_at, log_at) == (starts[1], starts[2], starts[5]), OFFSETS)
    need(xxh128(file[128 : starts[6]]) == integrity == content_hash, HASH)
    result = {"signer": signer(file, file[:-64])} if flags & 2 else {}

    tables = Tables(digests, strings, ecosystem == 2, 64 * MIB + 16 * len(file))
    result |= {"ecosystem": ("cargo", "npm")[ecosystem - 1], "format_version": tables.document(document)}
    records = [Record(*fields) for fields in struct.iter_unpack("<QQ16sIIHBBIIIII", records)]
    entries = [tables.entry(record.entry) for record in records]
    roots = [number for number, e in enumerate(entries) if e.traits & ROOT]
    need(len(roots) <= 1, SCHEMA)
    edges = list(struct.iter_unpack("<IIBQ3s", edges))
    bounds = [record.first for record in records] + [edge_count]
    need(bounds[0] == 0 and bounds == sorted(bounds), SCHEMA)
    result["root"] = roots[0] if roots else None
    result["packages"] = [dxl_package(n, records[n], e, edges[bounds[n] : bounds[n + 1]], count) for n, e in enumerate(entries)]
    direct = {to for origin, to, *_ in edges if entries[origin].traits & (ROOT | LOCAL)}
    need(index == dxl_index(records, entries, direct, packages_at), SCHEMA)
    log = list(struct.iter_unpack("<QBI16s16sIBHI", log))
    need(timestamp == (log[-1][0] if log else 0), SCHEMA)
    result["log"] = dxl_log(log, tables, [record.entry for record in records], document)
    return result


def dxl_package(number, record, e, edges, count):
    positions = [int.from_bytes(edge[4], "little") for edge in edges]
    met = [position for position in positions if position != NONE24]
    need(positions == sorted(positions) and len(set(met)) == len(met), SCHEMA)
    for (origin, to, kind, range_hash, _), position in zip(edges, positions):
        need(origin == number and to < count and kind < 4, SCHEMA)
        if position == NONE24:
            need(range_hash == 0, SCHEMA)
        else:
            need(position < len(e.requirements), SCHEMA)
            declared_kind, _, declared_range = e.requirements[position]
            need((kind, range_hash) == (declared_kind, xxh64(declared_range.encode())), SCHEMA)
    kinds = {kind for kind, _, _ in e.requirements}
    flags = (2 in kinds) | (3 in kinds) << 1 | bool(e.traits & BUNDLED) << 2 | (len(met) < len(e.requirements)) << 4
    derived = xxh64(e.name.encode()), packed(e.version, 20), e.hash, e.source_at, 0, min(len(edges), 65_535)
    need(record[:6] == derived and (record.flags & ~8, record.algorithm) == (flags, e.algorithm), SCHEMA)
    need((record.name, record.tail >> 24) == (e.name_at, e.traits & 0xFF), SCHEMA)
    digests = [f"{DIGESTS[algorithm][0]}:{digest.hex()}" for algorithm, digest in e.digests]
    texts = {key: getattr(e, key) for key in ("name", "version", "location", "source")}
    return texts | {"digests": digests, "edges": [edge[1:3] for edge in edges]}


def dxl_index(records, entries, direct, packages_at):
    """Checks the `next` chains, and gives the bytes that the index must have."""
    chains, size = {}, 1
    for number, e in enumerate(entries):
        chains.setdefault(e.name, []).append(number)
    while 10 * len(chains) > 7 * size:
        size *= 2
    slots = {}
    for chain in chains.values():
        need([records[number].tail & NONE24 for number in chain] == chain[1:] + [NONE24], SCHEMA)
        flags, name_hash = 0, records[chain[0]].name_hash
        for number in chain:
            e = entries[number]
            flags |= (number in direct) | (e.traits & (DEV | OPTIONAL)) >> 2 | bool(e.digests) << 3
        probes = ((name_hash + i * (i + 1) // 2) % size for i in range(size))
        at = next(at for at in probes if at not in slots)
        slots[at] = struct.pack("<QQIB3x", name_hash, packages_at + 64 * chain[0], chain[0], flags)
    return b"".join(slots.get(at, bytes(24)) for at in range(size))


def dxl_log(log, tables, state, document):
    """Undoes the log, and gives its revisions."""
    revisions, operations = [], []
    for timestamp, operation, number, old_hash, new_hash, reason, flags, reserved, change in reversed(log):
        need(operation <= 4 and flags <= 1 and not reserved, SCHEMA)
        (before, after), reason = tables.varints(change, 2), tables.text(reason)
        if number == NONE:
            need(operation == 2 and after == document and not any(old_hash + new_hash), SCHEMA)
            tables.document(document := before)
        else:
            held = [after] if after else []
            need((not before, not after) == (operation == 0, operation == 1), SCHEMA)
            need(number <= len(state) and state[number : number + len(held)] == held, SCHEMA)
            need([old_hash, new_hash] == [tables.entry(at).hash if at else bytes(16) for at in (before, after)], SCHEMA)
            state[number : number + len(held)] = [before] if before else []
        operations.insert(0, operation)
        if flags:
            revisions.insert(0, {"timestamp": timestamp, "reason": reason, "operations": operations})
            operations = []
    need(not operations, SCHEMA)
    return revisions


def main():
    if len(sys.argv) < 2:
        print("usage: dx_reader.py dxp|dxl < FILE", file=sys.stderr)
        return 2
    read = {"dxp": read_dxp, "dxl": read_dxl}.get(sys.argv[1])
    if not read:
        return 3
    try:
        answer, status = read(sys.stdin.buffer.read()), 0
    except Refused as refusal:
        answer, status = {"code": f"refuse.{refusal}"}, 1
    print(json.dumps(answer))
    return status


if __name__ == "__main__":
    sys.exit(main())
