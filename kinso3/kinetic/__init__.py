"""Private. The kinetic solver: Wigner D-functions in the attitude, Fourier modes in space."""
