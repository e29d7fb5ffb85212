"""Private. Run a case for several values of one key, and measure errors and orders."""
