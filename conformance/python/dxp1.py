"""DXP version 1, from docs/formats/dxp.md."""

import re
from collections import namedtuple

import lz4.block
import zstandard
from common import HASH, HEADER, LIMIT, MIB, OFFSETS, PATH, SCHEMA, Cursor, Refused
from common import check_header, need, packed, signer, utf8, xxh64, xxh128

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
        result["entries"].append({"path": path, "kind": KINDS[slot.flags], "content": content})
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


def safe_path(raw):
    path = utf8(raw, PATH)
    need(not re.match(r"\\|[A-Za-z]:[/\\]", path) and "\0" not in path, PATH)
    need(not {"", "."} & set(path.split("/")) and ".." not in re.split(r"[/\\]", path), PATH)
    return path


def dxp_entries(taken, records, budget):
    """Gives each path its slot and its start within the block."""
    entries, previous, below_directory = {}, b"", False
    for link, slot in taken:
        need(link == records.at, OFFSETS)
        start, length = records.fields("IH")
        raw = records.take(length)
        path = safe_path(raw)
        parts = path.split("/")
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
