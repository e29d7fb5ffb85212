"""Private. Equilibria, interaction kernels, collision invariants and constants."""
