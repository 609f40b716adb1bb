"""Read measured logs, as people save them, into transitions. A log passes through three forms:

1. A `Table` has all the named columns of one file or frame. `read` picks the reader that makes it.
2. A `Recording` has the selected columns and rows as numbers, and knows which rows follow one
   another by one sample period. `selection` finds the columns, and `timing` the time.
3. A `Log` joins the experiments on one plant, and makes the transitions.
"""

from .log import Log
from .read import read_log

__all__ = ["Log", "read_log"]
