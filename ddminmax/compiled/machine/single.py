"""Float32 arithmetic on records of doubles, so that an export can be tried without a C compiler.

Each constant, and the result of each operation, is rounded to float32. For the four operations and
the square root that is exactly what float32 hardware gives, as a double has over twice the digits.
"""

import re
import struct

import numpy as np

_TYPE = r"(?P<type>double|<\d+ x double>)"
# The LLVM instructions whose results are rounded: arithmetic, conversions, calls of libm, and also
# loads, since numba's own routines return their results through memory.
_ROUNDS = r"f(?:add|sub|mul|div) [a-z ]*?|[su]itofp .* to |call [a-z ]*?(?=double @)|load "
_RESULT = re.compile(
    rf'^ *%"(?P<name>[^"]+)" = (?P<operation>(?:{_ROUNDS}){_TYPE}(?!\*).*)$',
    re.MULTILINE,
)
_FUSED = re.compile(
    rf'^ *%"(?P<name>[^"]+)" = call [a-z ]*?{_TYPE} @"llvm\.fmuladd\.\w+"'
    r"\((?P=type) (?P<a>\S+), (?P=type) (?P<b>\S+), (?P=type) (?P<c>\S+)\)$",
    re.MULTILINE,
)
_CONSTANT = re.compile(r"(?<![\w.])0x([0-9a-f]+)\b")  # llvmlite writes only doubles like this


def in_single_precision(module: str) -> str:
    """Rewrite the text of an LLVM module. Fused multiply-adds are split, so that both round."""
    module = _FUSED.sub(
        r'%"\g<name>.product" = fmul \g<type> \g<a>, \g<b>\n'
        r'%"\g<name>" = fadd \g<type> %"\g<name>.product", \g<c>',
        module,
    )
    return _RESULT.sub(_rounded_result, _CONSTANT.sub(_rounded_constant, module))


def _rounded_result(line: re.Match[str]) -> str:
    name, wide, narrow = line["name"], line["type"], line["type"].replace("double", "float")
    return (
        f'%"{name}.wide" = {line["operation"]}\n'
        f'%"{name}.narrow" = fptrunc {wide} %"{name}.wide" to {narrow}\n'
        f'%"{name}" = fpext {narrow} %"{name}.narrow" to {wide}'
    )


def _rounded_constant(bits: re.Match[str]) -> str:
    (value,) = struct.unpack(">d", int(bits[1], 16).to_bytes(8))
    return "0x" + struct.pack(">d", np.float32(value)).hex()
