"""Reading text as people save it, and writing files that are never left half written."""

import codecs
import os
from pathlib import Path
from typing import TypeAlias

from koopman_app.errors import InputError
from sosmodel import support

PathLike: TypeAlias = str | os.PathLike[str]
MAX_FILE_BYTES = 800_000_000  # a file is held in memory whole, several times over
_CHUNK = 2**24  # bytes read at a time, so that an endless stream meets the limit
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's content, or an InputError that says why it cannot be read."""
    content = bytearray()
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # A pipe or a device has none.
            while max(size, len(content)) <= MAX_FILE_BYTES and (chunk := file.read(_CHUNK)):
                content += chunk
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if max(size, len(content)) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    return bytes(content)


def unicode_text(content: bytes) -> str | None:
    """The text if it is UTF-8, UTF-16 or UTF-32; None if it is in some legacy code page."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) / 4:
        encoding = (
            "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
        )
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError:
        return None


def write_file(path: Path, content: str | bytes) -> None:
    """Make the folder, and replace the file in one step. Raises InputError if that fails."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        support.write_atomically(path, content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def require_writable(folder: Path) -> None:
    """Fail now rather than after the work."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(f"cannot write to {folder}: {existing} is not a writable folder")
