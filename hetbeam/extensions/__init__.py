"""Worked extensions: each file defines `extend(model, network)`."""
