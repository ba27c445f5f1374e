"""A package, so that the benchmarks find these tests and not those that Ciw installs."""
