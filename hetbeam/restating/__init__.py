"""Rewrite a copy of a model in the terms that the methods take: binaries, cones and a minimised objective."""
