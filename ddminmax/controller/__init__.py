"""`Controller` and `Tracker`: their steps, their changes in service, and their saved files."""
