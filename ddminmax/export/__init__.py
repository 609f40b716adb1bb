"""A design as C for a microcontroller.

There are four kinds of export, each with a module that describes it as an `Export`: the SDP
`solver`, the free moves of a `regulator`, a `table` of certified answers, and a `tracker`. All that
follows is shared: an `Export` gives its files, and `folder` writes them.
"""

from .table.gains import GainTable
from .write import export_c

__all__ = ["GainTable", "export_c"]
