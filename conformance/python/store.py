"""A listing of a store, from docs/formats/store.md."""

import re
from hashlib import sha256

from common import HASH, MIB, json_object, need


def read_listing(file, package, blocks):
    """`package` is the listing's own name, and `blocks` has the content of each block by name."""
    need(len(file) <= 80 * MIB, HASH)
    listing = json_object(file, HASH)
    names = [listing.field("name", str, HASH), *listing.field("aliases", list, HASH, [])]
    digests = listing.field("blocks", list, HASH)
    need(all(type(text) is str for text in names + digests), HASH)
    whole = b""
    for digest in map(str.lower, digests):
        need(re.fullmatch("[0-9a-f]{64}", digest) and digest in blocks, HASH)
        need(sha256(blocks[digest]).hexdigest() == digest, HASH)
        whole += blocks[digest]
    need(len(whole) == listing.field("size", int, HASH) and sha256(whole).digest() == package, HASH)
    return {"names": names, "size": len(whole), "sha256": package.hex()}
