"""The ``ddminmax`` command."""

import io
import json
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from ..errors import Error
from .exits import BAD_INPUT, INTERRUPTED, failure

# Each has a module of its name, which is imported only once the options have been read.
_COMMANDS = {
    "demo": "Run the reactor of Xie, Berberich and Allgöwer's paper.",
    "design": "Design a tracker or a controller from measured logs.",
    "check": "Say what measured logs can support.",
    "compare": "Compare multiplier choices, on your own log or on a simulated plant.",
    "export": "Write a saved design as C, for a microcontroller.",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):  # a console may lack the letters of a column or a path
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = ArgumentParser(
        prog="ddminmax",
        description="From a noisy log to a constrained controller with a guarantee.",
        epilog="Exit codes: 0 done, 2 bad input, 3 infeasible or refused, 4 the solver failed.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    for name, text in _COMMANDS.items():
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        if words[:1] == [name]:
            from . import arguments
            from . import options as known

            words = arguments.join_numbers(words)
            getattr(known, name)(command)
    try:
        options = parser.parse_args(words)
    except SystemExit as stop:
        return BAD_INPUT if stop.code else 0
    options.words = words  # a refusal suggests this command again, with changes
    try:
        return import_module(f".{options.command}", __name__).run(options)
    except (Error, ValueError, OSError) as error:
        code, fields = failure(error)
        if getattr(options, "json", False):
            print(json.dumps(fields))
        print(f"ddminmax: {fields['message']}", file=sys.stderr)
        return code
    except KeyboardInterrupt:
        return INTERRUPTED
