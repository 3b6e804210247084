"""The published heuristics, one file each."""
