"""The chain of hashes through a DXL log, as docs/formats/dxl.md has it."""

import hashlib
import re
import struct

from common import SCHEMA, need

NONE = 0xFFFFFFFF


def chain(log, tables, ecosystem, imported, latest_document):
    """The link of revision 0 and of each log entry. `imported` has the references of the entries of revision 0."""

    def number(value):
        return struct.pack("<I", value)

    def text(reference):
        item = bytes(tables.item(reference))
        return number(len(item)) + item

    def fields(reference):
        return b"".join(map(text, tables.varints(reference))) + number(NONE)

    def document(reference):
        version, field_list, head, tail = tables.varints(reference, 4)
        return number(version) + fields(field_list) + text(head) + text(tail)

    def entry(reference):
        values = tables.varints(reference)
        out = number(values[0]) + b"".join(map(text, values[1:7])) + fields(values[7]) + fields(values[8])
        count = values[9]
        out += number(count)
        for algorithm, digest in map(tables.digest, values[10 : 10 + count]):
            out += bytes([algorithm]) + bytes(digest)
        out += number(values[10 + count])
        for at in range(11 + count, len(values), 3):
            out += number(values[at]) + text(values[at + 1]) + text(values[at + 2])
        return out

    earlier = (tables.varints(record[-1], 2)[0] for record in log if record[2] == NONE)
    start = b"DXL chain 1\0" + bytes([ecosystem]) + document(next(earlier, latest_document))
    links = [hashlib.sha256(start + b"".join(map(entry, imported))).digest()]
    for timestamp, operation, index, _, _, reason, flags, _, change in log:
        after = tables.varints(change, 2)[1]
        content = (document if index == NONE else entry)(after) if after else b""
        link = hashlib.sha256(links[-1] + struct.pack("<QBBI", timestamp, operation, flags, index) + text(reason) + content)
        links.append(link.digest())
    return links


def stored_links(strings):
    links = re.findall(rb"\x28\xff{8}(.{0,32})", strings, re.DOTALL)
    need(all(len(link) == 32 for link in links), SCHEMA)
    return links
