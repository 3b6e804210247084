"""Outside solvers: the registry, and one adapter for each."""
