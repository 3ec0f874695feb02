"""Holds each file named on the command line to the JSON schema of CycloneDX 1.5."""

import sys
from pathlib import Path

from cyclonedx.schema import SchemaVersion
from cyclonedx.validation.json import JsonStrictValidator

validator = JsonStrictValidator(SchemaVersion.V1_5)
for name in sys.argv[1:]:
    fault = validator.validate_str(Path(name).read_text(encoding="utf-8"))
    if fault is not None:
        sys.exit(f"{name}: {fault}")
