"""Standard libraries on the environments, as short studies that also serve as examples."""
