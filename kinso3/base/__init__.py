"""Private. What every layer uses: errors, array types, the compiler, threads and the solver contract."""
