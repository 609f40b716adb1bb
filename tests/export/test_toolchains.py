"""Each kind of export among other people's build systems, headers and compiler flags."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

import ddminmax as dd
from ddminmax.export.spelling import KEYWORDS
from support.exported import STRICT, THOROUGH, need, need_board, run, thorough

DOUBLES, FLOATS = ["solver", "table", "tracker"], ["table32", "tracker32"]
if THOROUGH:
    DOUBLES, FLOATS = [*DOUBLES, "moves"], [*FLOATS, "moves32"]
PARAMETERS = "w x y u r d rows offset iterations u_min u_max du_max y_min y_max y_tube u_tube"
WINDOWS = Path("/usr/x86_64-w64-mingw32/include")
SDK = """
cmake_minimum_required(VERSION 3.13)
project(app C)
add_library({target} INTERFACE)
target_compile_options({target} INTERFACE -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16)
add_subdirectory({folder} export)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, reactor, plate):
    folder, controller = tmp_path_factory.mktemp("kinds"), dd.Controller(reactor.problem)
    dd.export_c(controller, folder, "solver")
    for ending in ("", "32"):
        table = dd.GainTable(controller, reactor.x0, 1, float32=bool(ending))
        dd.export_c(table, folder, f"table{ending}")
        dd.export_c(plate, folder, f"tracker{ending}", float32=bool(ending))
        if THOROUGH:
            moves = dd.Controller(reactor.problem, horizon=10)
            dd.export_c(moves, folder, f"moves{ending}", float32=bool(ending))
    return folder


def sources(folder, name):
    return [*folder.glob(f"{name}.c"), *folder.glob(f"{name}_*.c")]


def complaint(*command):
    done = subprocess.run([*command, "-fsyntax-only"], capture_output=True, text=True)
    assert done.returncode, command
    return done.stderr


def test_no_source_has_a_main_unless_its_macro_asks_for_one(folder):
    need("cc")
    everything = list(folder.rglob("*.c"))
    assert not re.search(r"\bmain\b", run("cc", "-E", "-P", *everything))
    for name in DOUBLES + FLOATS:
        example = folder / "example" / f"{name}_example.c"
        assert "int main(" in run("cc", "-E", f"-D{name.upper()}_EXAMPLE", example)


@pytest.mark.parametrize("name", DOUBLES)
def test_each_source_in_doubles_stops_where_constants_are_floats(folder, name):
    need("gcc")
    for source in sources(folder, name):
        said = complaint("gcc", "-fsingle-precision-constant", source)
        assert "compile_without_fsingle_precision_constant" in said


@pytest.mark.parametrize("name", DOUBLES)
def test_each_source_in_doubles_stops_on_an_avr(folder, name):
    need("avr-gcc")
    for source in sources(folder, name):
        assert "needs a 64-bit double" in complaint("avr-gcc", "-mmcu=atmega2560", source)


@thorough
@pytest.mark.parametrize("name", FLOATS)
def test_float32_has_no_double_for_such_a_flag_to_change(folder, name):
    need("gcc")
    for source in sources(folder, name):
        command = (
            "gcc",
            *STRICT,
            "-Wdouble-promotion",
            "-Wfloat-conversion",
            "-S",
            "-o",
            "-",
            source,
        )
        assert run(*command, "-fsingle-precision-constant") == run(*command)


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("-Ofast", "without -ffast-math"),
        ("-ffinite-math-only", "without -ffast-math"),
        ("-D__ASSOCIATIVE_MATH__", "-funsafe-math"),  # as gcc does from version 12 on
        ("-D_M_FP_FAST", "/fp:fast"),
    ],
)
def test_loose_arithmetic_stops_each_source_but_not_the_callers_own(folder, flag, words):
    need("cc")
    for name in DOUBLES + FLOATS:
        for source in sources(folder, name):
            assert words in complaint("cc", "-E", flag, source)
    run("cc", flag, "-fsyntax-only", *folder.glob("*.h"))


@pytest.mark.parametrize("name", DOUBLES + FLOATS)
def test_a_header_has_no_plain_word_for_a_macro_to_replace(folder, name):
    code = re.sub(r'/\*.*?\*/|^#\w+|"C"', "", (folder / f"{name}.h").read_text(), flags=re.S | re.M)
    words = set(re.findall(r"\b[A-Za-z_]\w*", code)) - KEYWORDS - {"__cplusplus"}
    plain = {word for word in words if not re.fullmatch(rf"{name}_\w+|[a-z]\w*_", word, re.I)}
    assert plain <= set(PARAMETERS.split())


@thorough
def test_all_compiles_after_windows_h(folder, tmp_path):
    need("clang")
    if not (WINDOWS / "windows.h").exists():
        pytest.skip("MinGW's headers are not installed")
    clang = "clang", "--target=x86_64-w64-mingw32", "-isystem", WINDOWS, "-fsyntax-only"
    includes = [f'#include "{file}"\n' for file in ("windows.h", *folder.glob("*.h"))]
    (tmp_path / "user.c").write_text("".join(includes))
    run(*clang, tmp_path / "user.c")


@thorough
@pytest.mark.parametrize(
    ("target", "options"), [("zephyr_interface", []), ("board", ["-DDDMINMAX_SDK=board"])]
)
def test_the_library_takes_the_cpus_flags_from_an_sdks_target(folder, tmp_path, target, options):
    need_board()
    need("cmake", "make")
    copy = shutil.copytree(folder, tmp_path / "rig")
    (tmp_path / "CMakeLists.txt").write_text(SDK.format(target=target, folder=copy.name))
    cross = (
        "SYSTEM_NAME=Generic C_COMPILER=arm-none-eabi-gcc TRY_COMPILE_TARGET_TYPE=STATIC_LIBRARY"
    )
    flags = [f"-DCMAKE_{setting}" for setting in cross.split()]
    run("cmake", "-S", ".", "-B", "build", *flags, *options, cwd=tmp_path)
    run("cmake", "--build", "build", "--target", "table32", cwd=tmp_path)
    built = run("arm-none-eabi-readelf", "-A", tmp_path / "build" / "export" / "libtable32.a")
    assert "v7E-M" in built and "Tag_ABI_VFP_args: VFP registers" in built


@thorough
@pytest.mark.parametrize("name", ["tracker", "tracker32"])
@pytest.mark.parametrize("flags", ["gcc -O3 -march=native", "clang -O2 -D{}_PLAIN"])
def test_an_optimised_tracker_has_no_warning_and_agrees_with_python(folder, tmp_path, name, flags):
    need(flags.split()[0])
    program = f"-D{name.upper()}_EXAMPLE", folder / "example" / f"{name}_example.c"
    compiler = flags.format(name.upper()).split()
    run(*compiler, *STRICT, *program, *sources(folder, name), "-lm", "-o", tmp_path / "example")
    assert "12 of 12 steps agree" in run(tmp_path / "example")
