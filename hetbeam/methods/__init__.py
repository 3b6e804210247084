"""The table of methods, the choice between them, and those that are no decomposition."""
