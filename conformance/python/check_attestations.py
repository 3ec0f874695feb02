"""Checks a file of attestations with securesystemslib and in-toto-attestation.

Usage: check_attestations.py FILE.intoto.jsonl FILE KEY.pub...

Each line must be signed by one of the OpenSSH keys, and hold SLSA provenance of FILE.
It prints the build type of each line.
"""

import base64
import hashlib
import json
import sys
from pathlib import Path

from cryptography.hazmat.primitives.serialization import load_ssh_public_key
from google.protobuf import json_format
from in_toto_attestation.predicates.provenance.v1.provenance_pb2 import Provenance
from in_toto_attestation.v1 import statement_pb2
from in_toto_attestation.v1.statement import Statement
from securesystemslib.dsse import Envelope
from securesystemslib.signer import SSlibKey


def load_key(path):
    """The key, with the fingerprint that `ssh-keygen -l` prints as its id."""
    line = Path(path).read_bytes()
    digest = hashlib.sha256(base64.b64decode(line.split()[1])).digest()
    fingerprint = "SHA256:" + base64.b64encode(digest).decode().rstrip("=")
    return SSlibKey.from_crypto(load_ssh_public_key(line), keyid=fingerprint)


def check(line, digest, keys):
    envelope = Envelope.from_dict(json.loads(line))
    envelope.verify(keys, 1)
    statement = json_format.Parse(envelope.payload, statement_pb2.Statement())
    Statement.copy_from_pb(statement).validate()
    provenance = json_format.ParseDict(json.loads(envelope.payload)["predicate"], Provenance())
    # The library does not look for the keys that SLSA requires.
    needed = {
        "payload type": envelope.payload_type == "application/vnd.in-toto+json",
        "predicate type": statement.predicate_type == "https://slsa.dev/provenance/v1",
        "subject": [subject.digest["sha256"] for subject in statement.subject] == [digest],
        "external parameters": provenance.build_definition.HasField("external_parameters"),
        "builder": provenance.run_details.builder.id,
    }
    for what, is_right in needed.items():
        if not is_right:
            sys.exit(f"wrong {what}")
    return provenance.build_definition.build_type


def main(attestations, file, *key_files):
    digest = hashlib.sha256(Path(file).read_bytes()).hexdigest()
    keys = [load_key(path) for path in key_files]
    for line in Path(attestations).read_text(encoding="utf-8").splitlines():
        print(check(line, digest, keys))


if __name__ == "__main__":
    main(*sys.argv[1:])
