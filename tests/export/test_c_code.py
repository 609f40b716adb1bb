"""The C as a user builds it: with CMake, beside another export, from C++, and with no warning."""

import re

import pytest

import ddminmax as dd
from support import case
from support.exported import STRICT, need, run, thorough

HOSTILE = ["*/ int oops; /*", "a\\\n#error b ??/", "°C\0\u202e{{ 6 * 7 }} rig_step"]
BOTH = """
#include "one.h"
#include "Two.h"
#include "three.h"
static one_workspace a;
static Two_workspace b;
static three_workspace c;
int main()
{
    one_real x[ONE_STATES] = {-0.01, -0.04}, u[ONE_INPUTS], v[TWO_INPUTS];
    three_real y[THREE_STATES] = {-0.01f, -0.04f}, w[THREE_INPUTS];
    one_init(&a), Two_init(&b), three_init(&c);
    int statuses = one_step(&a, x, u) + Two_step(&b, x, v) + three_step(&c, y, w);
    return !(statuses == 2 && one_gamma(&a) < 0.99 * Two_gamma(&b));
}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, reactor):
    """Two solvers and a table, whose columns have names that would break a comment."""
    folder = tmp_path_factory.mktemp("three exports")
    one, two = dd.Controller(reactor.problem), dd.Controller(case("reactor_0", Q=2).problem)
    one.metadata = {"states": HOSTILE[:2], "inputs": HOSTILE[2:], "stride": HOSTILE[0]}
    one.metadata["doubted"] = {"message": "{% if %} " + "*/??/\\\r\n" * 40}  # which is wrapped
    dd.export_c(one, folder, "one")
    dd.export_c(two, folder, "Two")
    dd.export_c(one, folder, "three", table=4, x0=reactor.x0, float32=True)
    return folder


@pytest.fixture(scope="module")
def built(folder):
    need("cmake", "make", "cc")
    flags = "-DCMAKE_BUILD_TYPE=None", f"-DCMAKE_C_FLAGS={' '.join(STRICT)}"
    run("cmake", "-S", folder, "-B", folder / "build", *flags)
    run("cmake", "--build", folder / "build", "--parallel", 2)
    return folder / "build"


@pytest.mark.parametrize("name", ["one", "Two", "three"])
def test_the_example_agrees_with_python(built, name):
    assert "12 of 12 steps agree" in run(built / f"{name}_example")


def test_the_example_notices_another_answer(folder, built, tmp_path):
    text = (folder / "example" / "three_example.c").read_text().replace("../", "")
    (tmp_path / "wrong.c").write_text(
        re.sub(r"(EXPECTED\[STEPS]\[ANSWERS] = [{\s]*)", r"\g<1>1.01 * ", text)
    )
    flags = "-DTHREE_EXAMPLE", "-I", folder
    run("cc", *flags, "wrong.c", built / "libthree.a", "-lm", "-o", "wrong", cwd=tmp_path)
    with pytest.raises(AssertionError, match="11 of 12"):
        run(tmp_path / "wrong")


def test_exports_link_into_one_program_in_cpp(folder, built):
    need("c++")
    (built / "both.cpp").write_text(BOTH)
    libraries = [*built.glob("*.a"), "-lm"]
    run("c++", *STRICT[1:], "-I", folder, "both.cpp", *libraries, "-o", "both", cwd=built)
    run(built / "both")


@pytest.mark.parametrize("name", ["one", "three"])
def test_there_is_no_heap_no_io_and_no_mutable_global(folder, built, name):
    need("nm")
    maths = "sqrtf? fabsf? pow log log10 log1p log2 exp expm1 floor ceil mem(cpy|set|move)"
    allowed = [*maths.split(), f"{name}_.*", "stack_chk_.*", "GLOBAL_OFFSET_TABLE_"]
    for kind, symbol in re.findall(r" (\w) _*(\S+)\n", run("nm", built / f"lib{name}.a")):
        if kind == "U":
            assert re.fullmatch("|".join(allowed), symbol)
        else:
            assert kind in "trs" or (kind == "T" and symbol.startswith(f"{name}_")), symbol
    text = "".join(path.read_text() for path in folder.glob(f"{name}*"))
    assert set(re.findall(r"#include <(.*)\.h>", text)) <= {"math", "string", "stdbool", "stddef"}


def test_column_names_are_in_the_header_as_text(folder):
    header = (folder / "one.h").read_text(encoding="ascii")
    assert "x[0]  * / int oops; / *" in header
    assert "<U+00B0>C <U+202E>{{ 6 * 7 }} rig_step" in header


@thorough
@pytest.mark.parametrize("name", ["verdict", "matrix", "rig_step"])
def test_a_name_may_be_a_word_that_the_c_uses(tmp_path, reactor, name):
    need("cc")
    dd.export_c(dd.Controller(reactor.problem), tmp_path, name)
    run("cc", *STRICT, f"-D{name.upper()}_EXAMPLE", "-fsyntax-only", *tmp_path.rglob("*.c"))


def test_clang_has_no_warning(folder):
    need("clang")
    sources = *folder.glob("one*.c"), *folder.glob("**/three*.c")
    run("clang", *STRICT, "-DTHREE_EXAMPLE", "-fsyntax-only", *sources)


@thorough
@pytest.mark.parametrize("flags", ["gcc -O3 -march=native", "clang -O2", "gcc -Os -DONE_PLAIN"])
def test_an_optimised_build_has_no_warning_and_agrees_with_python(folder, tmp_path, flags):
    need(flags.split()[0])
    sources = [*folder.glob("one*.c"), folder / "example" / "one_example.c"]
    run(*flags.split(), *STRICT, "-DONE_EXAMPLE", *sources, "-lm", "-o", tmp_path / "example")
    assert "12 of 12 steps agree" in run(tmp_path / "example")
