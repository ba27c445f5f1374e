"""The model as Numba kernels over plain arrays. Planners roll out with these same kernels."""
