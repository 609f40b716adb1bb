"""What a log can support, and what to change when it gives no controller."""

from .report import Report, check

__all__ = ["Report", "check"]
