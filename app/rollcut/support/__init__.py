"""What all folders share: errors, the cache, checkpoints, compiling, formulas and MPI."""
