"""The index of a DXP for several targets, from docs/formats/sections.md."""

import re

from common import LIMIT, MIB, SCHEMA, Members, Refused, json_object, need
from dxp1 import safe_path

METADATA = {"name": "", "version": "", "description": "", "license": "", "authors": [], "scripts": [], "exports": [], "dependencies": []}
DEPENDENCY = {"name": "", "requirement": "", "dev": False, "optional": False, "peer": False}


def read_sections(file, paths):
    """`paths` are those of the package's other entries."""
    need(len(file) <= 4 * MIB, LIMIT)
    index = json_object(file, SCHEMA)
    need(index.field("schema", int, SCHEMA) == 1, "unsupported_version")
    listed = index.field("sections", Members, SCHEMA)
    need(listed and not listed.repeated, SCHEMA)
    need(len(listed) <= 1024, LIMIT)
    need(all(re.fullmatch("[A-Za-z0-9_-][A-Za-z0-9._-]*", target) for target in listed), SCHEMA)
    sections = {target: {"metadata": metadata(value), "paths": []} for target, value in listed.items()}
    for path in paths:
        target, _, inside = path.partition("/")
        need(target in sections, SCHEMA)
        try:
            sections[target]["paths"].append(safe_path(inside.encode()))
        except Refused:
            raise Refused(SCHEMA) from None
    need(all(section["paths"] for section in sections.values()), SCHEMA)
    return sections


def filled(value, defaults):
    need(type(value) is Members, SCHEMA)
    return {key: value.field(key, type(default), SCHEMA, default) for key, default in defaults.items()}


def metadata(value):
    result = filled(value, METADATA)
    pairs = result["scripts"] + result["exports"]
    need(all(type(pair) is list and len(pair) == 2 for pair in pairs), SCHEMA)
    need(all(type(text) is str for text in sum(pairs, result["authors"])), SCHEMA)
    return result | {"dependencies": [dependency(each) for each in result["dependencies"]]}


def dependency(value):
    result = filled(value, DEPENDENCY)
    if value.get("content_hash") is not None:
        digest = result["content_hash"] = value.field("content_hash", list, SCHEMA)
        need(len(digest) == 16 and all(type(byte) is int and 0 <= byte < 256 for byte in digest), SCHEMA)
    return result
