"""A design as C for a microcontroller.

There are four kinds of export, each with a module that describes it as an `Export`: the SDP
`solver`, the free moves of a `regulator`, a `table` of certified answers, and a `tracker`. All but
the table are the Python package's own kernels: `translate` turns them into C, and `library` adds
the design's numbers. An `Export` fills in the `templates`, and `folder` writes the files.
"""

from .table.gains import GainTable
from .write import export_c

__all__ = ["GainTable", "export_c"]
