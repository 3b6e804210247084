"""The duality kernel: the beams of one pattern from K unknowns."""
