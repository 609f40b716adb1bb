"""From the models of a log to a tracker's law, and its assessment."""
