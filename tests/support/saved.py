"""Saved designs with other entries."""

import json

import numpy as np

from ddminmax.util.npz import manifest_of


def rewrite(path, change):
    """Change a file's entries, and give it a manifest that agrees."""
    arrays = dict(np.load(path))
    header = json.loads(arrays["header"].tobytes())
    del arrays["manifest"]
    change(header, arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    manifest = np.frombuffer(json.dumps(manifest_of(arrays)).encode(), np.uint8)
    with path.open("wb") as file:
        np.savez(file, **arrays, manifest=manifest)
