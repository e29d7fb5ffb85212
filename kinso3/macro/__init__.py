"""Private. The macroscopic system, which the kinetic equation tends to as ε → 0."""
