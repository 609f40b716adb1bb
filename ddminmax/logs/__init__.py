"""Read measured logs, as people save them, into transitions."""

from .log import Log
from .read import read_log

__all__ = ["Log", "read_log"]
