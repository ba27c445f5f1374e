"""Limits on what any policy can achieve; see docs/bound.md."""
