"""Private. From a case to a result: the one loop that saves, reports and checkpoints."""
