"""A street graph from a user's files, laid under a scenario's cells."""
