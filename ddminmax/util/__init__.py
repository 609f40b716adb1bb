"""Helpers that know nothing of the problem: arrays, files, figures and numerical routines."""
