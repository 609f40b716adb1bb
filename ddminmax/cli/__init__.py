"""The ``ddminmax`` command. Each subcommand has a function of its name in `options`, which declares
its options, and one in `commands`, which carries it out."""

import io
import json
import sys
from argparse import ArgumentParser
from collections.abc import Sequence

from .. import __version__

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
    subparsers = parser.add_subparsers(dest="command", required=True)
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    for name, text in _COMMANDS.items():
        subparser = subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        if words[:1] == [name]:
            from . import options  # imported late, so that `ddminmax --help` needs no NumPy

            words = options.join_numbers(words)
            getattr(options, name)(subparser)
    try:
        given = parser.parse_args(words)
        given.words = words  # a refusal suggests this command again, with changes
        from . import commands

        return commands.run_command(getattr(commands, given.command), given)
    except SystemExit as stop:  # argparse exits with 0 after the help, and with 2 after a mistake
        if stop.code and "--json" in words:
            from .options import failure_fields

            print(json.dumps(failure_fields("the command line is wrong; standard error says how")))
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130  # as a shell reports Ctrl-C
