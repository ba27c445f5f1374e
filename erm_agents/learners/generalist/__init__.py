"""One agent for every city: small networks that score moves and dispatches, fitted to rollouts."""
