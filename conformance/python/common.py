"""What the readers share: refusals, a cursor, and the parts that several formats have."""

import json
import re
import struct
from collections import Counter

import nacl.exceptions
import nacl.signing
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

    def counted(self):
        return self.take(self.varint(64))

    def varint(self, bits=32):
        value = 0
        for shift in range(0, bits, 7):
            (byte,) = self.take(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                need(value < 1 << bits, self.code)
                return value
        raise Refused(self.code)


def utf8(data, code):
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise Refused(code) from None


class Members(dict):
    """A JSON object that knows which of its keys stood more than once."""

    def __init__(self, pairs):
        super().__init__(pairs)
        self.repeated = {key for key, count in Counter(key for key, _ in pairs).items() if count > 1}

    def field(self, key, kind, code, default=None):
        value = self.get(key, default)
        need(type(value) is kind and key not in self.repeated, code)
        return value


def json_object(data, code):
    try:
        value = json.loads(utf8(data, code), object_pairs_hook=Members, parse_constant=lambda _: need(False, code))
    except ValueError:
        raise Refused(code) from None
    need(type(value) is Members, code)
    return value


def xxh128(data):
    return xxh3_128_digest(data)[::-1]


def packed(version, major_bits):
    match = re.match(r"([0-9]+)\.([0-9]+)\.([0-9]+)(?:[-+]|\Z)", version)
    major, minor, patch = map(int, match.groups()) if match else (0, 0, 0)
    return 0 if major >> major_bits or (minor | patch) >> 20 else major << 40 | minor << 20 | patch


def check_header(file, magic, versions=(b"\1\0",)):
    need(len(file) >= 128 and file[:4] == magic, HEADER)
    need(file[4:6] in versions, "unsupported_version")
    need(file[120:128] == struct.pack("<Q", xxh64(file[:120])), HASH)
    return Cursor(file, HEADER, 6)


def signer(file, message):
    try:
        nacl.signing.VerifyKey(file[-96:-64]).verify(message, file[-64:])
    except nacl.exceptions.BadSignatureError:
        raise Refused("signature_invalid") from None
    return file[-96:-64].hex()
