"""Write a saved design as C, for a microcontroller."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from ..controller.saving import load
from ..export.about import doubt
from ..export.folder import check_folder, write_files
from ..export.spelling import check_name
from ..export.write import describe
from .arguments import numbers


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("design", metavar="FILE", help="what `design -o` or ddminmax.save wrote")
    add("-o", "--output", required=True, metavar="DIR", help="made if it is not there")
    add("--name", help="the prefix of files and identifiers (default: the design file's name)")
    add("--table", type=int, metavar="N", help="up to N certified answers, in place of the solver")
    add(
        "--x0",
        type=numbers,
        action="append",
        metavar="VALUES",
        help="a state out to which the table reaches, in both signs; may be repeated",
    )
    add("--float32", action="store_true", help="single precision, for all but the SDP solver")
    add("--atlas", action="store_true", help="more warm starts, in up to 1 MB more of RAM")


def run(options: Namespace) -> int:
    name = check_name(Path(options.design).stem if options.name is None else options.name)
    design = load(options.design, backend="native")
    if options.x0 and len({state.shape[-1] for state in options.x0}) > 1:
        raise ValueError("every --x0 must have one value for each state")
    x0 = np.vstack(options.x0) if options.x0 else None
    folder = check_folder(options.output)
    export = describe(design, name, options.table, x0, options.float32, options.atlas)
    files = write_files(folder, name, export.files(name))
    print(*export.summary(), sep="\n")
    if warning := doubt(design.metadata):
        print(warning)
    print("Wrote", *(f"  {file}" for file in files), sep="\n")
    return 0
