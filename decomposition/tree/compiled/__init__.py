"""The part of the tree that numba compiles."""
