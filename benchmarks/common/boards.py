"""Cross-compile an export named rig, and run it on a Cortex-M under QEMU."""

import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
FIRMWARE = Path(__file__).with_name("firmware")
_FLAGS = (
    "-pedantic -Wall -Wextra -Werror -mthumb -mfloat-abi=hard -fno-math-errno "
    "-ffp-contract=fast -ffunction-sections -fdata-sections -Wl,--gc-sections"
)
# With icount, the board's clock moves on by the same time with each instruction.
_QEMU = "-display none -monitor none -serial none -nic none -semihosting -icount shift=7"
_STEP, _RESET = range(2)  # as in firmware/serve.c


class Board(NamedTuple):
    machine: str
    cpu: str
    fpu: str


M7 = Board("mps2-an500", "cortex-m7", "fpv5-d16")
M4 = Board("mps2-an386", "cortex-m4", "fpv4-sp-d16")


class Steps(NamedTuple):
    """A row for each step of a loop, and the size of its workspace. Sizes are in bytes."""

    status: np.ndarray
    gamma: np.ndarray
    instructions: np.ndarray
    stack: np.ndarray
    given: np.ndarray  # x, or [y; r]
    u: np.ndarray
    workspace: int


def call(*command: object, folder: Path) -> str:
    words = list(map(str, command))
    done = subprocess.run(
        words, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)}: {done.returncode}\n{done.stdout}{done.stderr}")
    return done.stdout


class Link:
    """Doubles to and from a program that runs on a board."""

    def __init__(self, process: subprocess.Popen) -> None:
        self._process = process

    def send(self, *numbers: ArrayLike) -> None:
        self._process.stdin.write(np.hstack(numbers).astype(float).tobytes())
        self._process.stdin.flush()

    def receive(self, count: int) -> np.ndarray:
        if len(reply := self._process.stdout.read(8 * count)) < 8 * count:
            raise RuntimeError(f"the board stopped: {self._process.stderr.read().decode()}")
        return np.frombuffer(reply).copy()


class Emulated:
    """An export that runs on a board, and is called like a controller or a tracker."""

    def __init__(self, link: Link) -> None:
        self._link, self._rows = link, []
        self._workspace, self._ticks_each, self._inputs = link.receive(3)

    def __call__(self, *given: ArrayLike) -> np.ndarray:
        reply = self._ask(_STEP, *given)
        self._rows.append((*reply[:4], np.hstack(given), reply[4:]))
        return reply[4:]

    def reset(self, y: ArrayLike, u: ArrayLike) -> None:
        self._ask(_RESET, y, u)

    def steps(self) -> Steps:
        status, gamma, ticks, *rest = map(np.array, zip(*self._rows, strict=True))
        return Steps(status, gamma, np.round(ticks / self._ticks_each), *rest, int(self._workspace))

    def _ask(self, action: int, *given: ArrayLike) -> np.ndarray:
        self._link.send(action, len(np.hstack(given)), *given)
        return self._link.receive(4 + int(self._inputs))


class Firmware:
    """The export in ``folder``, compiled for a board."""

    def __init__(self, folder: Path, board: Board, level: str = "-O2") -> None:
        self._folder, self._board = folder, board
        self._flags = [*_FLAGS.split(), level, f"-mcpu={board.cpu}", f"-mfpu={board.fpu}", "-I."]
        sources = sorted(folder.glob("*.c"))
        self._gcc("-std=c99", "-c", *sources)
        self._objects = [source.with_suffix(".o") for source in sources]

    def flash(self) -> int:
        """Return the bytes of the header's functions, with all they need of the C library."""
        interface = (self._folder / "rig.h").read_text().partition("The rest is here")[0]
        roots = [f"-Wl,-u,{name}" for name in re.findall(r"(rig_\w+)\(", interface)]
        self._gcc("-nostartfiles", "-Wl,-e,rig_init", *roots, *self._objects, "-lm", "-o", "bare")
        code, data, *_ = call(TOOLS[1], "bare", folder=self._folder).splitlines()[1].split()
        return int(code) + int(data)

    def run(self, *program: object) -> str:
        """Return what a program prints, given its sources and flags. It must exit with 0."""
        return call(*self._linked(*program), folder=self._folder)

    @contextmanager
    def running(self, *program: object) -> Iterator[Link]:
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = self._linked(*program)
        with subprocess.Popen(command, cwd=self._folder, **pipes) as process:
            try:
                yield Link(process)
            finally:
                process.kill()

    @contextmanager
    def switched_on(self) -> Iterator[Emulated]:
        with self.running(FIRMWARE / "serve.c") as link:
            yield Emulated(link)

    def close_loop(self, plant: np.ndarray, pushes: np.ndarray) -> Steps:
        """Run ``x[t] = plant [x; u][t - 1] + pushes[t]``, so the first push is the first state."""
        with self.switched_on() as controller:
            x = np.zeros(len(plant))
            for push in pushes:
                x = plant @ np.r_[x + push, controller(x + push)]
            return controller.steps()

    def _linked(self, *program: object) -> list[str]:
        """Return the command that runs it."""
        sources = *program, FIRMWARE / "start.c", *self._objects
        self._gcc("--specs=rdimon.specs", "-T", FIRMWARE / "board.ld", *sources, "-lm", "-o", "elf")
        return [TOOLS[2], "-machine", self._board.machine, "-kernel", "elf", *_QEMU.split()]

    def _gcc(self, *arguments: object) -> None:
        call(TOOLS[0], *self._flags, *arguments, folder=self._folder)
