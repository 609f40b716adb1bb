"""Design of a fixed min-max gain, and of the free moves and the tube around it."""
