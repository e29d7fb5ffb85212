"""Private. The periodic box, its derivatives and its MPI slabs."""
