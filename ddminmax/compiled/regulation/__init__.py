"""A regulator's step with free moves. docs/free-moves.md describes it."""
