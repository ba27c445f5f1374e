"""Step 3: read the stations, hospitals, boundary and roads, and lay a grid over the city."""
