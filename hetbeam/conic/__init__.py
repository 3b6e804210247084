"""A Pyomo model as a conic program. Nothing here knows of radio."""
