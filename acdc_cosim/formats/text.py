"""The one place where users' files become text."""

import codecs
from pathlib import Path
from warnings import warn

from ..errors import InputError, InputWarning, listing
from . import limits
from .code_pages import likely_code_pages

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_PLAINER = [
    *((end, "\n") for end in ("\r\r\n", "\r\n", "\r")),
    ("\N{NO-BREAK SPACE}", " "),
    ("\N{NARROW NO-BREAK SPACE}", " "),
    ("\N{MINUS SIGN}", "-"),
    ("\N{ZERO WIDTH SPACE}", ""),
    ("\N{BYTE ORDER MARK}", ""),  # also within a file that was joined from several
]


def read_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file")
        limits.FILE_BYTES.check(path.stat().st_size, path)
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None


def read_text(path: Path, encoding: str | None = None, *, remedy: str | None = None) -> str:
    """Lines end in LF. `encoding` is for a file that is not Unicode.

    Where names in the file count, `remedy` says how to settle a code page that is in doubt.
    """
    data = read_bytes(path)
    text = _unicode(path, data)
    if text is None:
        page, *rivals = [encoding] if encoding else likely_code_pages(data)
        text = data.decode(page, "replace")
        if rivals and remedy:
            cause = f"this is not UTF-8, and is read as {page}, but could be {listing(rivals)}"
            warn(f"{path}: {cause}; if names come out wrong, {remedy}", InputWarning, 2)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    for odd, plain in _PLAINER:
        text = text.replace(odd, plain)
    limits.LINES.check(text.count("\n"), path)
    return text.removesuffix("\x1a")


def _unicode(path: Path, data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    # Without its mark, UTF-16 shows by the zero in each ASCII character.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if not encoding and max(even, odd) > 4 * min(even, odd) + len(head) / 20:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8", "replace" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        if encoding or b"\0" in data:
            raise InputError(f"{path}: this is not a text file, or it is cut short") from None
        return None
