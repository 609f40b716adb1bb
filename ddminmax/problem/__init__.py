"""What is asked: data, noise, limits and the problem that joins them."""
