"""Runs policies on the same chains: cases, their plan, the workers and the saved episodes."""
