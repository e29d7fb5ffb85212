"""Private. The individual-based models."""
