"""Networks, results and their physics. Nothing here knows of Pyomo or of a solver."""
