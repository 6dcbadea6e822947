"""Reading text as people save it, and writing files that are never left half written."""

import os
from pathlib import Path
from typing import TypeAlias

from charset_normalizer import from_bytes

from koopman_app.lab.errors import InputError
from sosmodel import support

PathLike: TypeAlias = str | os.PathLike[str]
MAX_FILE_BYTES = 800_000_000  # A file is held in memory whole.
# Left to choose among all code pages, the library takes Western logs for Urdu or Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def read_bytes(path: Path) -> bytes:
    """A file's content, or an InputError that says why it cannot be read."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # A pipe or a device has none.
            content = b"" if size > MAX_FILE_BYTES else file.read(size or MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if max(size, len(content)) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    return content


def encoding_of(content: bytes) -> str:
    """The likeliest of Unicode and Western Windows; UTF-8 if none of them fits."""
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=1)
    # The library ranks by looks, but bytes beyond ASCII are never valid UTF-8 by chance.
    ranked = sorted(matches, key=lambda match: match.encoding != "utf_8" or content.isascii())
    return ranked[0].encoding if ranked else "utf_8"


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
