"""parfem: an MPI-parallel adaptive finite element solver."""
