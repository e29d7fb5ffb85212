"""Functions on the rotation group."""
