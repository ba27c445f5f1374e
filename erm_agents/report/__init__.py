"""Turns saved episodes into statistics, tables and one HTML page."""
