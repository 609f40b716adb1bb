"""Read measured logs, as people save them, into transitions.

A log passes through three forms:

1. A `table.Table` has all the named columns of one source. `read` picks the reader that makes it.
   For text, `outline` finds the table and `body` has pandas parse it.
2. A `recording.Recording` has the chosen columns and rows as numbers, and knows where gaps in time
   break them. `columns` finds the columns, and `timing` the time.
3. A `Log` joins the recordings of several experiments, and makes the transitions.
"""

from .log import Log
from .read import read_log

__all__ = ["Log", "read_log"]
