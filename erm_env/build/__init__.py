"""Build a Scenario from a city's own records."""
