#!/usr/bin/env python3
"""An independent reader for DXP with its sections and store, DXD and DXL. It follows docs/formats and shares no code with the crates.

It speaks the protocol of docs/contributing/conformance.md, and so tests both that and the pages:

    pip install -r conformance/python/requirements.txt
    cargo xtask conformance --format dxp,sections,store,dxd,dxl --against "python3 conformance/python/dx_reader.py"

The packages supply what the standard library lacks: xxHash, LZ4, zstd, Ed25519, X25519 and AES-GCM.
"""

import hashlib
import json
import struct
import sys
from collections import namedtuple
from itertools import accumulate
from types import SimpleNamespace

import zstandard
from common import HASH, HEADER, LIMIT, MIB, OFFSETS, SCHEMA, Cursor, Refused
from common import check_header, need, packed, signer, utf8, xxh64, xxh128
from dxd import read_dxd
from dxl_chain import chain, stored_links
from dxp2 import read_any_dxp
from sections import read_sections
from store import read_listing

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


def read_dxl(file, with_chain=False):
    header = check_header(file, b"DXL\0", (b"\1\0", b"\1\1"))
    flags, count, size, packages_at, edges_at, edge_count, log_at, log_count = header.fields("HQIQQQQI")
    content_hash, timestamp, platform, digests_len, strings_len, document, ecosystem = header.fields("16sQ8xIIIIB")
    (codec, frame_len), compressed = header.fields("BQ"), file[5] == 1
    need(codec == 1 or not compressed, "unsupported_codec")
    need(compressed or not (codec or frame_len), HEADER)
    need(flags < 4 and flags & 1 == bool(log_count) and ecosystem in (1, 2) and size.bit_count() == 1, HEADER)
    need(not platform and not any(header.take(6)), HEADER)
    need(count < NONE24 and edge_count <= NONE, LIMIT)
    lengths = 24 * size, 64 * count, 20 * edge_count, digests_len, strings_len, 56 * log_count
    starts, rest = list(accumulate(lengths, initial=128)), Cursor(file, OFFSETS, 128)
    stored, integrity, _ = map(rest.take, (frame_len if compressed else sum(lengths), 16, 48 * (flags & 2)))
    rest.end()
    need((packages_at, edges_at, log_at) == (starts[1], starts[2], starts[5]), OFFSETS)
    need(sum(lengths) <= 4 * MIB + 16 * len(stored), LIMIT)
    need(xxh128(stored) == integrity == content_hash, HASH)
    body = Cursor(dxl_expand(stored, sum(lengths)) if compressed else stored, OFFSETS)
    index, records, edges, digests, strings, log = map(body.take, lengths)
    result = {"signer": signer(file, file[:-64])} if flags & 2 else {}
    if compressed:
        result["compressed"] = True

    budget = 64 * MIB + 16 * (min(starts[-1], 4 * len(file)) if compressed else len(file))
    tables = Tables(digests, strings, ecosystem == 2, budget)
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
    state = [record.entry for record in records]
    result["log"] = dxl_log(log, tables, state, document)
    held = stored_links(strings)
    if held or with_chain:
        links = chain(log, Tables(digests, strings, ecosystem == 2, budget), ecosystem, state, document)
        need(links[: len(held)] == held, HASH)
    if with_chain:
        return {"chain": [link.hex() for link, ends in zip(links, [entry[6] for entry in log] + [1]) if ends]}
    if len(held) > 1:
        result["linked_entries"] = len(held) - 1
    return result


def dxl_expand(frame, size):
    try:
        need(frame[:4] == b"\x28\xb5\x2f\xfd" and zstandard.frame_content_size(frame) == size, HASH)
        decoder = zstandard.ZstdDecompressor().decompressobj()
        tables = decoder.decompress(frame)
    except zstandard.ZstdError:
        raise Refused(HASH) from None
    need(decoder.eof and not decoder.unused_data and len(tables) == size, HASH)
    return tables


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


def describe(result):
    """Puts the size and the digest of each entry's content in its place."""
    for entry in result.get("entries", []):
        content = entry.pop("content")
        entry |= {"size": len(content), "sha256": hashlib.sha256(content).hexdigest()}
    return result


def main():
    if len(sys.argv) < 2:
        print("usage: dx_reader.py dxp|sections|store|dxd|dxl|dxl-chain [NAME=VALUE]... < FILE", file=sys.stderr)
        return 2
    texts = dict(pair.partition("=")[::2] for pair in sys.argv[2:])
    paths = [path for path in texts.pop("paths", "").split(",") if path]
    params = {name: bytes.fromhex(value) for name, value in texts.items()}
    read = {
        "dxp": lambda file: describe(read_any_dxp(file, params.get("identity"))),
        "sections": lambda file: read_sections(file, paths),
        "store": lambda file: read_listing(file, params.pop("package"), params),
        "dxd": lambda file: describe(read_dxd(file, params["base"])),
        "dxl": read_dxl,
        "dxl-chain": lambda file: read_dxl(file, with_chain=True),
    }.get(sys.argv[1])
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
