"""What a log can support, and what to change when it gives no controller."""

from .designing import Design, design
from .report import Report, check

__all__ = ["Design", "Report", "check", "design"]
