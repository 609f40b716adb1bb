"""What a log can support, and what to change when it gives no controller."""
