"""Private. Pictures of results."""
