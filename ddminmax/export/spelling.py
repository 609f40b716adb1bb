"""How names, numbers and users' text are written in C."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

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
_MACROS = "I NAN INFINITY NULL errno linux unix signbit isnan isinf isfinite isnormal"
_WINDOWS_MACROS = "near far small NEAR FAR"
_HEADERS = """
    alloca assert complex ctype endian errno features fenv float inttypes iso646 limits locale math
    newlib setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings tgmath time wchar
    wctype
"""
KEYWORDS = frozenset(_KEYWORDS.split())  # of C and of C++
_UNUSABLE = KEYWORDS | {*_MACROS.split(), *_WINDOWS_MACROS.split()}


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


def identifier(name: str, taken: Iterable[str] = ()) -> str:
    """Return a Python name as one that C and C++ allow, and that is not taken."""
    name, taken = name.lstrip("_") or "repeat", set(taken)
    while name in _UNUSABLE or name in taken:
        name += "_"
    return name


def member(name: str) -> str:
    """Return a name for the private part of the header. An SDK's headers may define plain words,
    such as ``small`` and ``state``, as macros; the trailing underscore keeps clear of them."""
    return f"{name}_"


def harmless(text: object) -> str:
    """Return one line of ASCII that can neither end a comment, open one, nor join two lines."""
    plain = "".join(
        letter if " " <= letter <= "~" and letter != "\\" else _spelt_out(letter)
        for letter in str(text)
    )
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def _spelt_out(letter: str) -> str:
    return " " if unicodedata.category(letter) in ("Cc", "Zs") else f"<U+{ord(letter):04X}>"


def comment(text: str, indent: str = "") -> list[str]:
    """Return the lines of a comment. It wraps each paragraph, unless that is indented."""
    lines: list[str] = []
    for paragraph in text.split("\n\n"):
        if paragraph.startswith(" "):
            lines += ["", *map(harmless, paragraph.split("\n"))]
        else:
            lines += ["", *textwrap.wrap(harmless(paragraph), WIDTH - len(indent) - 6)]
    first, *rest = lines[1:] or [""]
    lines = [f"{indent}/* {first}", *(f"{indent} * {line}".rstrip() for line in rest)]
    return [*lines[:-1], lines[-1] + " */"]


def number(value: float | np.number) -> str:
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
    words = list(map(number, array if array.dtype == np.float32 else array.tolist())) or ["0"]
    count = (WIDTH - 2 * len(INDENT)) // (max(map(len, words)) + 2)
    rows = [", ".join(words[first : first + count]) for first in range(0, len(words), count)]
    if len(rows) == 1 and len(rows[0]) < WIDTH // 2:
        return f"{{{rows[0]}}}"
    return "{\n" + ",\n".join(INDENT + row for row in rows) + "\n}"


def folded(line: str) -> list[str]:
    """Break a long line of code at its outermost commas and operators."""
    indent = " " * (len(line) - len(line.lstrip())) + 2 * INDENT
    lines = []
    while len(line) > WIDTH:
        places = [
            (line.count("(", 0, found.end()) - line.count(")", 0, found.end()), -found.end())
            for found in re.finditer(r"(,|;| [-+*/?:=]| &&| \|\|) ", line[: WIDTH + 1])
            if found.end() > WIDTH // 2 > len(indent)
        ]
        if not places:
            break
        cut = -min(places)[1]
        lines.append(line[:cut].rstrip())
        line = indent + line[cut:]
    return [*lines, line]
