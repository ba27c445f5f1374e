"""A learned value of placements, under a short search, for one city."""
