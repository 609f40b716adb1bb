"""From the models of a log to a tracker's law, with its proof of stability and its rehearsal."""
