"""A pattern goes in. Cuts, a bound and a plan come out."""
