"""Result files: versioned JSON, written whole or not at all."""

import json
import os
import sys
from datetime import UTC, datetime
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any

Record = dict[str, Any]

VERSIONS = {"sweep": 2, "paper": 1, "theory": 1, "peers": 1}


def new(kind: str) -> Record:
    try:
        pyhog_version = metadata.version("pyhog-sgd")
    except metadata.PackageNotFoundError:
        pyhog_version = None
    return {
        "format": f"pyhog.{kind}",
        "version": VERSIONS[kind],
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "pyhog": pyhog_version,
        # Only the last part of a path, since results get passed around.
        "arguments": [Path(word).name if os.sep in word else word for word in sys.argv[1:]],
    }


def load(path: Path, kind: str) -> Record:
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is not JSON: {error}") from None
    if not isinstance(record, dict) or record.get("format") != f"pyhog.{kind}":
        raise ValueError(f"{path} is not a result of harness.{kind}")
    if record.get("version") not in range(1, VERSIONS[kind] + 1):
        raise ValueError(
            f"{path} has format version {record.get('version')}, and this pyhog reads up to "
            f"{VERSIONS[kind]}; upgrade it"
        )
    return record


def prepare_folder(folder: Path) -> None:
    """Fails now, not after the measurements."""
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"cannot write to {folder}")


def unused_path(folder: Path, kind: str) -> Path:
    stem = f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
    paths = (folder / f"{stem}{f'-{n}' if n > 1 else ''}.json" for n in count(1))
    return next(path for path in paths if not path.exists())


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="replace"))


def write_bytes(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def save(path: Path, record: Record) -> None:
    """One line for each field, and for each entry of a list of runs: small, yet fit for diff."""

    def dump(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(dump, value)) + "\n ]"
        return json.dumps(value, allow_nan=False, separators=(",", ":"))

    fields = (f" {json.dumps(name)}: {dump(value)}" for name, value in record.items())
    write_text(path, "{\n" + ",\n".join(fields) + "\n}\n")
