"""Free moves around a fixed min-max gain: a small QP, and the tube that certifies its answer."""
