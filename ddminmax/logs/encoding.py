"""Decode a text file, whatever it was saved in, a part at a time."""

import codecs
import os
import re
import zlib
from collections.abc import Callable
from functools import lru_cache, partial

from .columns import folded

Lines = Callable[[], str]  # gives a block of whole lines, which a large file is read again for

_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("gbk", "cp932", "cp949", "cp950", "cp874", "cp850", "cp866", "mac_roman"),
)
_HEAD = 65536
_CHUNK = 1 << 22  # bytes decoded at once
_KEPT = 100_000_000  # bytes: of a larger file, only the chunk in use stays in memory
_BLOCK = re.compile(r"((?s:.){0,32768}.*)\n")  # whole lines
_BINARY = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]|\0\0\0(?=[^\0\s,;])")
_CLEANED = {"\ufeff": "", "\0": " ", "\x1a": " ", "\r\r\n": "\n", "\r\n": "\n", "\r": "\n"}
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")  # in a log captured from a terminal
# A byte that is not UTF-8 is escaped as a surrogate, and then read as Windows-1252.
_STRAY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_decoded(path: str, encoding: str | None, words: list[str]) -> tuple[list[Lines], bool]:
    """Return the text in blocks of whole lines, and whether its code page had to be guessed.

    Digits are the same in every code page, so a guess can only garble names. The one chosen is
    the first in which the names asked for, ``words``, appear.
    """
    with open(path, "rb") as file:
        start = file.read(_HEAD)
    encoding = encoding or _wide_encoding(start[:2000])
    page = None if encoding else _code_page(start, words)
    errors = "strict" if encoding else "replace" if page else "surrogateescape"
    encoding, guessed = encoding or page or "utf-8", bool(page)

    @lru_cache(maxsize=None if os.path.getsize(path) <= _KEPT else 1)
    def decoded(offset: int, size: int, checksum: int) -> list[str]:
        nonlocal guessed
        with open(path, "rb") as file:
            file.seek(offset)
            if zlib.crc32(raw := file.read(size)) != checksum:
                raise ValueError(f"{path} was rewritten while it was read; read a copy of it")
        try:
            text = str(raw, encoding, errors)
        except UnicodeError as error:
            after = f", counted from byte {offset}" if offset else ""
            raise ValueError(
                f"{path} is not valid {encoding} ({error}{after}); set encoding to the one it was "
                "saved in"
            ) from None
        if errors == "surrogateescape" and not text.isascii():
            text, strays = re.subn("[\udc80-\udcff]", lambda stray: _STRAY[ord(stray[0])], text)
            guessed |= strays > 0
        head = "" if offset else text[:_HEAD].rstrip("\0")
        if len(_BINARY.findall(head)) > 2 + len(head) / 50:
            raise ValueError(
                f"{path} is not a text table, nor a .xlsx, .mat or .npz file; save it as CSV"
            )
        return _blocks(text)

    blocks: list[Lines] = []
    size = _CHUNK if "\n".encode(encoding) in (b"\n", codecs.BOM_UTF8 + b"\n") else -1
    with open(path, "rb") as file:
        while raw := file.read(size) + file.readline():
            chunk = partial(decoded, file.tell() - len(raw), len(raw), zlib.crc32(raw))
            blocks[-1:] = [partial(lambda c, k: c()[k], chunk, k) for k in range(len(chunk()))]
    return blocks, guessed


def _blocks(text: str) -> list[str]:
    """Clean a text, and cut it at line ends. The last block is what follows the last of them."""
    for old, new in _CLEANED.items():
        text = text.replace(old, new) if old[0] in text else text
    lines, feed, last = (_COLOUR.sub("", text) if "\x1b" in text else text).rpartition("\n")
    return [*_BLOCK.findall(lines + feed), last]


def _wide_encoding(head: bytes) -> str | None:
    for encoding in ("utf-32", "utf-16"):
        if head.startswith(tuple("\ufeff".encode(f"{encoding}-{end}") for end in ("le", "be"))):
            return encoding
    even, odd = (head[offset::2].count(0) / max(len(head) / 2, 1) for offset in (0, 1))
    if max(even, odd) > 0.7 and min(even, odd) < 0.1:  # ASCII in UTF-16, without a mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(start: bytes, words: list[str]) -> str | None:
    """Find a page that shows names which UTF-8 does not. A few of its bytes may pass as UTF-8."""
    wanted = [folded(word) for word in words if not word.isascii()]
    for page in ("utf-8", *_CODE_PAGES) if wanted else ():
        head = folded(str(start, page, "replace"))
        if all(word in head for word in wanted):
            return None if page == "utf-8" else page
    return None
