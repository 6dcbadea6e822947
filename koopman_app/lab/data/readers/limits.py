"""How large a table may be. Each limit is far above a real log, and is tested before the work."""

import io
import zipfile
from pathlib import Path

from koopman_app.lab.errors import InputError
from koopman_app.lab.files import MAX_FILE_BYTES

MAX_COLUMNS = 16_384  # as in Excel
MAX_VALUES = 100_000_000  # in the arrays of one file; 800 MB of doubles
LONGEST_TEXT = 200  # A longer title or time stamp is only matched as it is, with no patterns.
# Parsing XML costs a second for each 5 MB. A real sheet packs up to about 25 times.
_FREELY_UNPACKED, _MOST_PACKING = 10_000_000, 100


def require_small_archive(path: Path, content: bytes, *, is_text: bool = True) -> None:
    """Raise InputError if a ZIP archive unpacks to too much. Python unpacks no more than is listed.

    Arrays may pack to almost nothing, and are cheap to unpack. So only text is held to its packed
    size too.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        kind = ".xlsx workbook" if is_text else "file of numeric arrays"
        raise InputError(f"{path} is not a readable {kind}: {error}") from None
    limit = MAX_FILE_BYTES
    if is_text:
        limit = min(limit, max(_FREELY_UNPACKED, _MOST_PACKING * len(content)))
    if size > limit:
        raise InputError(f"{path} unpacks to {size:,} bytes; the limit for it is {limit:,}")


def require_few_values(source: str, count: float) -> None:
    """Raise InputError if arrays have too many values."""
    if count > MAX_VALUES:
        raise InputError(f"{source} has {count:,.0f} values; the limit is {MAX_VALUES:,}")
