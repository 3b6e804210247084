"""Channels that other tools saved."""
