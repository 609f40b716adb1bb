"""Closed loops on known plants, in our own simulation or in python-control's."""
