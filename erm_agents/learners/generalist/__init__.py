"""One agent for every city: small networks that score moves and dispatches, trained by PPO."""
