"""Holds a city against records: the same calls, as recorded and as simulated."""
