"""How the generalist sees a city and chooses, as kernels. Playing and training share them."""
