"""What the layout in C assumes of the kernels' records."""

from itertools import combinations

import numpy as np

import ddminmax as dd
from ddminmax.export import library


def test_no_two_arrays_of_an_export_overlap(monkeypatch, tmp_path, reactor, plate):
    """Each array gets memory of its own in C, so a view of another would silently part from it."""
    arrays, add = [], library._Layout._add_array

    def noting(layout, array, *rest):
        arrays.append(array)
        return add(layout, array, *rest)

    monkeypatch.setattr(library._Layout, "_add_array", noting)
    for design in (plate, *(dd.Controller(reactor.problem, horizon=h) for h in (None, 5))):
        arrays.clear()
        dd.export_c(design, tmp_path)
        assert len(arrays) > 20
        assert not any(np.shares_memory(*pair) for pair in combinations(arrays, 2))
