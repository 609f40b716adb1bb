"""The plants, the baselines and the boards that the suite, the studies and the tests share."""
