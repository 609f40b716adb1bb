"""From a problem to its conditioned LMIs."""
