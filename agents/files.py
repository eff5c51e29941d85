"""Atomic file writes, and versioned JSON and array files that load without executing code."""

import contextlib
import csv
import hashlib
import io
import json
import os
import re
import secrets
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dag_env.errors import UsageError

PARTIAL_SUFFIX = ".dag-bandit-partial"
_CHECKSUM_BYTES = 64


class DamagedFileError(UsageError):
    """A stored file cannot be read, or is not the kind of file that was expected."""


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` in one step, so that a crash or a full disk leaves the old file or none."""
    partial = path.with_name(f".{secrets.token_hex(6)}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        with _explaining_open_file(path):
            partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder."""
    with _explaining_open_file(source):
        source.replace(target)


@contextlib.contextmanager
def _explaining_open_file(path: Path) -> Iterator[None]:
    """Explain a `PermissionError`. For a file that is open, Windows says only "access denied"."""
    try:
        yield
    except PermissionError as error:
        reason = (
            f"Cannot replace {path.name}: it is open in another program, such as Excel, or it is "
            "read-only. Close it there, and run this again. Stored results are not lost"
        )
        raise PermissionError(error.errno, reason, str(path)) from None


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Format a CSV file, with None and NaN as empty cells and no text that acts as a formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows([_csv_cell(value) for value in row] for row in [columns, *rows])
    return buffer.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # the apostrophe makes a spreadsheet treat it as text
    is_nan = value != value
    return None if is_nan else value


def write_archive(
    path: Path, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    """Write a JSON header and named arrays as a `.npz` file.

    The header is stored as UTF-8 bytes in the array `header`. The file's last 64 bytes, which are
    its zip comment, are the hexadecimal SHA-256 of the rest.
    """
    buffer = io.BytesIO()
    contents: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    contents.update(arrays)
    np.savez_compressed(buffer, **contents)
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.comment = bytes(_CHECKSUM_BYTES)
    body = buffer.getvalue()[:-_CHECKSUM_BYTES]
    write_atomically(path, body + _checksum(body))


def read_archive(path: Path) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Return the header and arrays of a `write_archive` file, or raise `DamagedFileError`."""
    content = path.read_bytes()
    if _checksum(content[:-_CHECKSUM_BYTES]) == content[-_CHECKSUM_BYTES:]:
        with contextlib.suppress(KeyError, ValueError, zipfile.BadZipFile):
            arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
            return json.loads(arrays.pop("header").tobytes()), arrays
    raise DamagedFileError(f"{path} is damaged, or was not written by dag-bandit.")


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def check_format(path: Path, header: Any, name: str, latest: int) -> None:
    """Raise unless a file's header has the expected format name, and a version up to `latest`."""
    if not isinstance(header, dict) or header.get("format") != name:
        raise DamagedFileError(f"{path} is damaged, or is not a file of the kind {name!r}.")
    if (version := header.get("version")) not in range(1, latest + 1):
        raise (UsageError if isinstance(version, int) else DamagedFileError)(
            f"{path} has format version {version!r}, and this release reads up to version "
            f"{latest}. Upgrade dag-bandit."
        )


def read_json(path: Path, name: str, latest: int) -> dict[str, Any]:
    """Read a JSON file, and check its format name and version as `check_format` does."""
    try:
        content = json.loads(path.read_bytes())
    except ValueError:
        raise DamagedFileError(f"{path} is damaged: it is not valid JSON.") from None
    check_format(path, content, name, latest)
    return content


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a mapping with one key on each line, which keeps large tables compact."""
    lines = (f"  {json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in content.items())
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def digest(data: Any) -> str:
    """Return a 16-digit hash of JSON data, which does not depend on the order of its keys."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def slug(text: str) -> str:
    """Reduce text to what is safe in a file name on any system."""
    return re.sub(r"[^\w=.]+", "-", text)[:40].strip("-.") or "unnamed"
