"""Policies that learn, and how each is trained."""
