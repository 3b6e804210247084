"""The tree on an edited model: the standard problem that relaxes it, and the judge of its leaves."""
