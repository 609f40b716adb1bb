"""The asv suite and its dashboard, the studies of control quality, and what they share."""
