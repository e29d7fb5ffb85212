"""Private. Result files and checkpoints."""
