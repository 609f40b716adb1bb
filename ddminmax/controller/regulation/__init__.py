"""A controller with a horizon: its fixed gain, its two stages, and the answers of its moves."""
