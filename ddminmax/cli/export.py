"""Write a saved design as C, for a microcontroller."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..controller.saving import load
from ..export.about import doubt
from ..export.folder import check_folder, write_files
from ..export.spelling import check_name
from ..export.write import describe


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
