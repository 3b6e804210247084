"""The terminal report and the plots."""
