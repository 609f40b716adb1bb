"""What a tracker and a regulator share: a plan of free moves, its tube, and its QP."""
