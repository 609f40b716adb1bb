"""A doubt about a controller reaches the header of each kind of export."""

import pytest

import ddminmax as dd


@pytest.mark.parametrize(("horizon", "entries"), [(None, 0), (5, 0), (None, 2)])
def test_the_header_states_a_doubt(tmp_path, reactor, horizon, entries):
    design = dd.Controller(reactor.problem, horizon=horizon)
    design.metadata["doubted"] = {"cause": "model", "message": "it rings"}
    dd.export_c(dd.GainTable(design, reactor.x0, entries) if entries else design, tmp_path, "rig")
    header = (tmp_path / "rig.h").read_text()
    assert "DOUBTED" in header
    assert "it rings" in " ".join(header.replace("*", "").split())
