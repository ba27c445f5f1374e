"""One torch agent for every city, from observations alone. `agent.py` is the file to copy."""
