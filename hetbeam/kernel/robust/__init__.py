"""The robust problem of one pattern, on arrays: a quick bound, and an interior-point method for its SDP."""
