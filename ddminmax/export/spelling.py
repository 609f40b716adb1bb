"""How names, numbers and users' text are written in C, so that any compiler reads them alike."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

Real = type[np.float32] | type[np.float64]  # the precision of an export: its ``rig_real``

WIDTH = 100
INDENT = "    "

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t
    char32_t class co_await co_return co_yield compl concept const const_cast consteval constexpr
    constinit continue decltype default delete do double dynamic_cast else enum explicit export
    extern false float for friend goto if inline int long mutable namespace new noexcept not not_eq
    nullptr operator or or_eq private protected public register reinterpret_cast requires restrict
    return short signed sizeof static static_assert static_cast struct switch template this
    thread_local throw true try typedef typeid typename typeof union unsigned using virtual void
    volatile wchar_t while xor xor_eq
"""
# The headers of the C library, which an export of the same name would hide.
_HEADERS = """
    alloca assert complex ctype endian errno features fenv float inttypes iso646 limits locale math
    newlib setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings tgmath time wchar
    wctype
"""
KEYWORDS = frozenset(_KEYWORDS.split())  # of C and of C++
# Further words that a variable cannot take: macros of compilers and of Windows, and our own.
_MACROS = "I errno linux unix near far small lanes pow fabs"


def check_name(name: object) -> str:
    """Return the prefix of an export's files and identifiers, or say why it cannot be one."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        reason = "it is no C identifier; use ASCII letters, digits and _, and start with a letter"
    elif name in KEYWORDS:
        reason = "it is a keyword of C or C++, and so no identifier"
    elif name.startswith("_"):
        reason = "C reserves identifiers that start with _"
    elif name.lower() in _HEADERS.split():
        reason = f"{name}.h would hide the C library's header"
    elif len(name) > 48:
        reason = "it has over 48 characters, and C tells long identifiers apart by 63"
    else:
        return name
    raise ValueError(f"the name {name!r} cannot be used: {reason}")


def identifier(name: str) -> str:
    """Return the name in C of a kernel's variable."""
    return name + "_" * (name in KEYWORDS or name in _MACROS.split())


def member(name: str) -> str:
    """Return the name in C of a private field or function. An SDK's headers may define plain words,
    such as ``small`` and ``state``, as macros; the trailing underscore keeps clear of them."""
    return f"{name}_"


def harmless(text: object) -> str:
    """Return one line of ASCII that can neither end a comment, open one, nor join two lines."""

    def spelt_out(found: re.Match[str]) -> str:
        is_blank = unicodedata.category(found[0]) in ("Cc", "Zs")
        return " " if is_blank else f"<U+{ord(found[0]):04X}>"

    plain = re.sub(r"[^ -~]|\\", spelt_out, str(text))
    # A space splits */ and /*, and ??, which starts a trigraph.
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def comment(paragraphs: Iterable[str]) -> str:
    """Return a comment. It wraps each paragraph, unless that is indented."""
    lines: list[str] = []
    for paragraph in paragraphs:
        if paragraph.startswith(" "):
            lines += ["", *map(harmless, paragraph.split("\n"))]
        else:
            lines += ["", *textwrap.wrap(harmless(paragraph), WIDTH - len("/*  */"))]
    return "/* " + "\n * ".join(lines[1:]).replace(" \n", "\n") + " */"


def numeral(value: float | np.number) -> str:
    """Return a literal that C reads back exactly: a long, a double or a float."""
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    if type(value) is np.float32:
        return f"{float(np.format_float_scientific(value))!r}f"  # the fewest digits that will do
    return repr(value.item() if isinstance(value, np.generic) else value)


def initialiser(values: ArrayLike) -> str:
    """Return the braces that fill an array, with a line or more for each row."""
    array = np.asarray(values)
    if array.ndim > 1:
        body = textwrap.indent(",\n".join(map(initialiser, array)), INDENT)
        return f"{{\n{body}\n}}"
    # NumPy's own scalars are slow to print, and only a float32 needs to stay one.
    words = list(map(numeral, array if array.dtype == np.float32 else array.tolist())) or ["0"]
    count = (WIDTH - 2 * len(INDENT)) // (max(map(len, words)) + 2)
    rows = [", ".join(words[first : first + count]) for first in range(0, len(words), count)]
    body = ",\n".join(INDENT + row for row in rows)
    return f"{{{rows[0]}}}" if len(rows) == 1 else f"{{\n{body}\n}}"


def wrapped(line: str) -> str:
    """Break a long line of code at its spaces. Kernels have no strings that this could split."""
    if len(line) <= WIDTH or line.endswith("*/"):
        return line
    indent = line.removesuffix(line.lstrip()) + 2 * INDENT
    return textwrap.fill(
        line, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
