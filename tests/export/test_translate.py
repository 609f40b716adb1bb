"""The translator keeps Python's meaning where C's differs, and refuses what it cannot keep."""

import ctypes
import itertools
from math import sqrt

import numpy as np
import pytest

from ddminmax.compiled.machine.memory import Vector
from ddminmax.export.templates import render
from ddminmax.export.translate.expressions import Untranslatable
from ddminmax.export.translate.program import Program
from support.exported import STRICT, need, run


def quotients(a: int, b: int, v: Vector) -> None:
    v[0], v[1], v[2], v[3] = a // b, a % b, a / b, -(a**2) - -b


def choices(a: int, b: int, v: Vector) -> None:
    v[0], v[1] = (1 if a and b else 2), (a > 0) & (b > 0)
    v[2], v[3] = (-2 < a <= b) + (a == 5), a & 3 == 1 or not b > 0


def loops(a: int, b: int, v: Vector) -> None:
    for i in range(a, -a, 2):
        a += 1  # the bounds have been read
        v[0] += i
    i = 7
    v[1] = i
    for j in range(b, -1, -1):
        for _ in range(j):
            v[2] += 1
        v[2] *= j + 2
    if a > b:
        share = 1
        share /= 2
    else:
        share = 3
    v[3] = max(share, 0)


def swaps(a: int, b: int, v: Vector) -> None:
    a, b = b, a + b
    v[0], v[1] = v[1] + a, v[0] + b
    double, int_ = (a, 0.5) if a > b else (b, 1.5)
    v[2] = double * int_


def _bump(v: Vector) -> float:
    v[0] += 1.0
    return v[0]


def order(a: int, b: int, v: Vector) -> None:
    v[1], v[2] = v[0] * a, _bump(v)
    v[3] = _bump(v) if v[0] > b and _bump(v) > a else v[0]


def counters(a: int, b: int, v: Vector) -> None:
    """A loop's variable keeps its last item, and assigning to it does not steer the loop."""
    i = 7
    for i in range(a):
        i += 1
        v[0] += i
    if b > 0:
        i = 20
    v[1] = i
    for _ in range(2):
        v[2] += i
        for i in range(b, a + i):  # noqa: B020
            v[3] += i


BACKWARDS = -2


def _pair(a: int) -> tuple[int, int]:
    return a + 1, a + 2


def sequences(a: int, b: int, v: Vector) -> None:
    (a, b), v[1] = _pair(b), a
    for i in range(int(_bump(v)), int(v[0]) + a):
        v[2] += i
    for i in range(a, b - 9, BACKWARDS):
        v[3] += i - BACKWARDS


KERNELS = [quotients, choices, loops, swaps, order, counters, sequences]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    need("cc")
    folder, program = tmp_path_factory.mktemp("kernels"), Program()
    for kernel in KERNELS:
        program.enter(kernel, f"rig_{kernel.__name__}")
    (folder / "rig.h").write_text(
        "typedef double rig_real;\ntypedef struct { double *data_; long stride_; } rig_matrix;\n"
    )
    (folder / "rig.c").write_text(render("machine.c", program=program))
    run("cc", *STRICT, "-O2", "-shared", "-fPIC", "rig.c", "-lm", "-o", "rig.so", cwd=folder)
    return ctypes.CDLL(folder / "rig.so")


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_c_computes_what_python_does(library, kernel):
    for a, b in itertools.product(range(-5, 6), (-3, -1, 2, 4)):
        ours, pythons = (ctypes.c_double * 4)(1, 2, 3, 4), [1.0, 2.0, 3.0, 4.0]
        library[f"rig_{kernel.__name__}"](ctypes.c_long(a), ctypes.c_long(b), ours)
        kernel(a, b, pythons)
        assert list(ours) == pythons


def recursive(a: int) -> int:
    return recursive(a - 1) if a else 0


def allocates(a: int) -> int:
    return [a, a][0]


def too_wide(a: int) -> int:
    return a + 4_000_000_000


def unordered(v: Vector) -> float:
    return v[0] - _bump(v)


def unordered_update(v: Vector) -> None:
    v[0] += _bump(v)


def repeats(v: Vector) -> bool:
    return 0 < _bump(v) < 1


def any_step(a: int, v: Vector) -> None:
    for i in range(0, 4, a):
        v[i] = 0


def _has_default(a: int, b: int = 3) -> int:
    if a:
        b = 1
    return b


def omits_an_argument(a: int) -> int:
    return _has_default(a)


def picks_an_operand(a: int) -> int:
    return a or 5


REFUSED = {recursive: "recursive", allocates: "C lacks", too_wide: "32 bits", repeats: "twice"}
REFUSED |= {unordered: "order", unordered_update: "order", any_step: "step"}
REFUSED |= {omits_an_argument: "default", picks_an_operand: "C lacks"}


@pytest.mark.parametrize(("kernel", "words"), REFUSED.items())
def test_what_has_no_translation_is_named_with_its_line(kernel, words):
    with pytest.raises(Untranslatable, match=words) as raised:
        Program().enter(kernel, "rig_kernel")
    assert f"in {kernel.__name__}, {__file__}:" in raised.value.__notes__[0]


def roots(x: float) -> float:
    """Not sqrt(2.5)."""
    return sqrt(2.5 * x) + abs(x) ** 0.5


def tiny(x: float) -> float:
    return x + 1e-300


def test_in_float32_no_literal_or_call_is_a_double():
    program = Program(np.float32)
    program.enter(roots, "rig_roots")
    assert "/* Not sqrt(2.5). */" in program.text()
    assert "return sqrtf(2.5f * x) + sqrtf(fabsf(x));" in program.text()
    with pytest.raises(Untranslatable, match="1e-300"):
        program.enter(tiny, "rig_tiny")
    assert program.literal(float(np.float32(1e-40))).code == "1e-40f"  # as a design's field may be
