"""From signals to models and sets of plants: series, fits, orders and statistics."""
