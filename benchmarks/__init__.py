"""The asv suite (``suite_*``), and the scripts behind docs/performance.md."""
