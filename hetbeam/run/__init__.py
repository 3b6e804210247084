"""The state of one solve: its budget, its ledger of plans and bounds, and its solvers."""
