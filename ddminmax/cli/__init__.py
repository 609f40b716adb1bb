"""The ``ddminmax`` command."""

import io
import json
import sys
from argparse import ArgumentParser
from collections.abc import Sequence

from .. import __version__
from ..errors import Error
from . import check, compare, demo, design, export
from .arguments import join_numbers
from .exits import BAD_INPUT, INTERRUPTED, failure

_COMMANDS = {"demo": demo, "design": design, "check": check, "compare": compare, "export": export}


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
    for name, module in _COMMANDS.items():
        text = module.__doc__
        module.add_arguments(
            commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        )
    words = join_numbers(sys.argv[1:] if argv is None else argv)
    try:
        options = parser.parse_args(words)
    except SystemExit as stop:
        return BAD_INPUT if stop.code else 0
    options.words = words
    try:
        return _COMMANDS[options.command].run(options)
    except (Error, ValueError, OSError) as error:
        code, fields = failure(error)
        if getattr(options, "json", False):
            print(json.dumps(fields))
        print(f"ddminmax: {fields['message']}", file=sys.stderr)
        return code
    except KeyboardInterrupt:
        return INTERRUPTED
