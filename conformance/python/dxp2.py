"""DXP version 2, from docs/formats/dxp2.md."""

import hmac
import struct
from hashlib import sha256

import nacl.bindings as sodium
import nacl.exceptions
from common import HASH, HEADER, LIMIT, MIB, OFFSETS, PATH, SCHEMA, Cursor, need, packed, signer, xxh64
from dxp1 import KINDS, dxp_dependencies, dxp_metadata, read_dxp, safe_path
from model import PLAIN, join, read_model, unpack, unpack_several
from xxhash import xxh3_64_intdigest as xxh3

ROWS, ROW_SIZE = 128, 1056


def read_any_dxp(file, identity=None):
    return read_dxp2(file, identity) if file[:6] == b"DXP\0\2\0" else read_dxp(file)


def read_dxp2(file, identity):
    need(len(file) >= 128, HEADER)
    need(file[120:128] == struct.pack("<Q", xxh64(file[:120])), HASH)
    header = Cursor(file, HEADER, 6)
    flags, name_hash, version, total, blocks_at, count, features, block_count = header.fields("HQQQQIHI")
    root, timestamp, level = header.fields("32sQB")
    need(not features, "unsupported_version")
    need(not flags & ~6 and not any(header.take(29)), HEADER)
    need(not flags & 4 or not any((name_hash, version, count, timestamp, level)), HEADER)
    need(count <= 100_000 and block_count <= 1 << 20, LIMIT)
    end, levels = total - 96 if flags & 2 else total, [(block_count, 48)]
    while levels[-1][0] > 64:
        levels.append((-(-levels[-1][0] // 64), 32))
    need(128 + sum(items * size for items, size in levels) == blocks_at <= end and total == len(file), OFFSETS)

    result = {"signer": signer(file, file[:128])} if flags & 2 else {}
    blocks = read_tree(Cursor(file[:end], OFFSETS, 128), levels, root)
    if flags & 4:
        (name_hash, version, count, _, _), blocks = decrypt(blocks, identity)

    def index_block(number, most):
        need(number < len(blocks), OFFSETS)
        need(blocks[number][0] <= most, LIMIT)
        return Cursor(decode(*blocks[number]), SCHEMA)

    description = index_block(0, 4 * MIB + 16)
    (deps_count,) = description.fields("H")
    own, dependencies = description.counted(), description.counted()
    metadata = dxp_metadata(Cursor(own, SCHEMA))
    need(name_hash == xxh64(metadata["name"].encode()) and version == packed(metadata["version"], 24), HEADER)
    metadata["dependencies"] = dxp_dependencies(Cursor(dependencies, SCHEMA), deps_count)
    while description.more():
        description.varint(64), description.counted()
    if any(metadata.values()):
        result["metadata"] = metadata

    pages, rows, first_path = -(-count // ROWS), [], b""
    guide = index_block(1, pages * ROW_SIZE)
    for number in range(pages):
        page, path, first_path = index_block(2 + number, ROWS * ROW_SIZE), b"", next_path(guide, first_path)
        for position in range(min(ROWS, count - len(rows))):
            path = next_path(page, path)
            need(position or path == first_path, SCHEMA)
            (kind,), size = page.take(1), page.varint(64)
            place = (page.varint(64), page.varint(64)) if size else None
            need(kind in KINDS, SCHEMA)
            need(size <= 1024 * MIB, LIMIT)
            rows.append((safe_path(path), KINDS[kind], size, place))
        page.end()
    guide.end()
    check_listing(rows)
    need(sum(row[2] for row in rows) <= max(2048 * MIB, 1000 * total), LIMIT)
    contents = read_contents({(*place, size) for _, _, size, place in rows if size}, blocks[2 + pages :])
    result["entries"] = [{"path": path, "kind": kind, "content": contents[place] if size else b""} for path, kind, size, place in rows]
    return result


def read_tree(file, levels, root):
    """Gives the decoded size and the stored bytes of each block."""
    tree = [file.take(items * size) for items, size in levels]
    for level, (_, size), above in zip(tree, levels, tree[1:] + [root]):
        groups = [level[at : at + 64 * size] for at in range(0, len(level), 64 * size)] or [b""]
        need(b"".join(sha256(group).digest() for group in groups) == above, HASH)
    blocks = []
    for offset, stored_size, size, digest in struct.iter_unpack("<QII32s", tree[0]):
        need(size <= 8 * MIB and stored_size <= 8 * MIB + 1024, LIMIT)
        need(offset == file.at, OFFSETS)
        blocks.append((size, file.take(stored_size), digest))
    file.end()
    need(all(sha256(stored).digest() == digest for _, stored, digest in blocks), HASH)
    return [block[:2] for block in blocks]


def next_path(cursor, previous):
    shared, rest = cursor.varint(64), cursor.counted()
    need(shared <= len(previous), SCHEMA)
    need(shared + len(rest) <= 1024, LIMIT)
    return previous[:shared] + rest


def check_listing(rows):
    """Each row starts with its path, kind and size."""
    kinds = {path: kind for path, kind, *_ in rows}
    need(len(kinds) == len(rows), PATH)
    for path, kind, size, *_ in rows:
        need(kind != "symlink" or 1 <= size <= 4096, PATH)
        need(kind != "directory" or not size, SCHEMA)
        above = {kinds.get(path[:at]) for at, letter in enumerate(path) if letter == "/"} - {None}
        need(above <= {"directory"}, PATH)
        need(not above, SCHEMA)
    need(list(kinds) == sorted(kinds, key=str.encode), SCHEMA)


def read_contents(ranges, blocks):
    """Gives the content at each block and start."""
    layout, block, filled = [], 0, 0
    for first, start, size in sorted(ranges):
        need((first, start) == (block, filled), OFFSETS)
        filled += size
        while filled and (block == len(blocks) or filled >= blocks[block][0]):
            need(block < len(blocks) and blocks[block][0], OFFSETS)
            block, filled = block + 1, filled - blocks[block][0]
        need(block == first or not filled and (block == first + 1 or not start), OFFSETS)
        layout.append((first, max(block, first + 1), start, size))
    need((block, filled) == (len(blocks), 0), OFFSETS)
    decoded = [decode(*block) for block in blocks]
    return {(first, start): b"".join(decoded[first:end])[start : start + size] for first, end, start, size in layout}


def decode(size, body):
    body = Cursor(body, HASH)
    model = read_model(body)
    if model.kind == PLAIN:
        content = unpack(body, size)
    else:
        address, digest = body.fields("IQ")
        streams = [Cursor(stream, HASH) for stream in unpack_several(body, 4, 3 * size)]
        content = bytes(join(model, address, streams, size))
        need(not any(stream.more() for stream in streams) and xxh3(content) == digest, HASH)
    body.end()
    need(len(content) == size, HASH)
    return content


def decrypt(blocks, identity):
    """Gives the facts of the header, and the blocks after the envelope in the clear."""
    need(blocks, OFFSETS)
    size, envelope = blocks[0]
    stanzas = [envelope[at : at + 80] for at in range(77, len(envelope), 80)]
    need(size == 0 and 1 <= len(stanzas) <= 256 and len(stanzas[-1]) == 80, SCHEMA)
    keys = [key for stanza in stanzas if identity and (key := hpke_open(identity, stanza))]
    need(keys, "key_required")
    secret = hmac.digest(bytes(32), keys[0], "sha256")
    need(expand(secret, b"dxp2 commitment") == envelope[:32], HASH)

    def open_block(number, size, sealed):
        nonce, context = struct.pack("<I8x", number), struct.pack("<II", len(blocks), size)
        body = aes_open(expand(secret, b"dxp2 blocks"), nonce, context, sealed)
        need(body is not None, HASH)
        return body

    facts = struct.unpack("<QQIQB", open_block(0, 0, envelope[32:77]))
    need(facts[2] <= 100_000, LIMIT)
    return facts, [(size, open_block(number, size, sealed)) for number, (size, sealed) in enumerate(blocks) if number]


def expand(secret, label, length=32):
    return hmac.digest(secret, label + b"\1", "sha256")[:length]


def aes_open(key, nonce, context, sealed):
    try:
        return sodium.crypto_aead_aes256gcm_decrypt(sealed, context, nonce, key) if len(sealed) >= 16 else None
    except nacl.exceptions.CryptoError:
        return None


def hpke_open(seed, stanza):
    """RFC 9180 in base mode, with DHKEM(X25519, HKDF-SHA256), HKDF-SHA256 and AES-256-GCM."""
    kem, suite = b"HPKE-v1KEM\0\x20", b"HPKE-v1HPKE\0\x20\0\1\0\2"

    def extract(prefix, salt, label, material):
        return hmac.digest(salt, prefix + label + material, "sha256")

    def labelled(prefix, secret, label, info, length):
        return expand(secret, struct.pack(">H", length) + prefix + label + info, length)

    private = sodium.crypto_sign_ed25519_sk_to_curve25519(sodium.crypto_sign_seed_keypair(seed)[1])
    try:
        agreed = sodium.crypto_scalarmult(private, stanza[:32])
    except nacl.exceptions.CryptoError:
        return None
    both_keys = stanza[:32] + sodium.crypto_scalarmult_base(private)
    shared = labelled(kem, extract(kem, b"", b"eae_prk", agreed), b"shared_secret", both_keys, 32)
    context = b"\0" + extract(suite, b"", b"psk_id_hash", b"") + extract(suite, b"", b"info_hash", b"dxp2 recipient")
    secret = extract(suite, shared, b"secret", b"")
    key, nonce = labelled(suite, secret, b"key", context, 32), labelled(suite, secret, b"base_nonce", context, 12)
    return aes_open(key, nonce, b"", stanza[32:])
