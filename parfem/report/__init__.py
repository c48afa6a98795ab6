"""One offline page about a run, from the files in its output folder. It needs no MPI."""
