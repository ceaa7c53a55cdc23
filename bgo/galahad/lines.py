"""From a path or an open file to lines of text, however the file was saved."""

import codecs
import os
import re
from typing import Any

MAX_SIZE = 2**22  # a specfile that sets every option takes about 2**13 bytes

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Byte-order marks (in mid-file after `cat`), zero-width spaces and DOS's end of file are dropped;
# typeset minus signs, hyphens and quotes become plain.
_PLAIN = (
    dict.fromkeys((0xFEFF, 0x200B, 0x1A), "")
    | dict.fromkeys((0x2010, 0x2011, 0x2013, 0x2212), "-")
    | dict.fromkeys((0x201C, 0x201D), '"')
)
UNDECODED = "\ufffd"  # stands for a byte of an unknown code page, which is harmless in a comment


def read_lines(source: Any) -> tuple[str, list[str]]:
    """A name for messages, and the lines."""
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return read_lines(file)
    if not hasattr(source, "read"):
        raise TypeError(f"a specfile must be a path or an open file, got {source!r:.60}")
    name = getattr(source, "name", None)
    name = name if isinstance(name, str) else "specfile"
    if hasattr(source, "seekable") and source.seekable():
        source.seek(0)  # as GALAHAD does, so that one open file can serve several readers
    # The bytes under a text file may show that it was opened with the wrong encoding.
    raw = getattr(source, "buffer", source)
    content = raw.read(MAX_SIZE + 1)
    if len(content) > MAX_SIZE:
        raise ValueError(f"{name} is too large for a specfile: the limit is {MAX_SIZE} bytes")
    if not isinstance(content, str):
        assumed = getattr(source, "encoding", None) or "utf-8"
        content = content.decode(_encoding(content) or assumed, "replace")
    if "\0" in content:
        raise ValueError(f"{name} is not a text file: it holds NUL characters")
    # Not splitlines, which also breaks at characters that Latin-1 comments may hold.
    return name, re.split(r"\r\n|\r|\n", content.translate(_PLAIN))


def _encoding(content: bytes) -> str | None:
    """The encoding that the bytes themselves show, if any."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Mostly-ASCII text in UTF-16 has a zero in every other byte.
    for encoding, high in (("utf-16-le", content[1::2]), ("utf-16-be", content[::2])):
        if high.count(0) > len(high) / 2:
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"
