"""Many solves: comparisons, resumable sweeps and the paper's studies."""
