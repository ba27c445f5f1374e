"""Our best agent: a learned value of placements, under a short search."""
