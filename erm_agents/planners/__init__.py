"""Policies that plan with a model of the city, one to a file."""
