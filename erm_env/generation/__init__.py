"""Made-up cities under the service rules, for training on many and testing on others."""

from erm_env.generation.city import generate_city
from erm_env.generation.mixed import generate_mixed_city
from erm_env.scenario.storage import GENERATED_PREFIX, GENERATORS, MIXED_PREFIX

GENERATORS |= {GENERATED_PREFIX: generate_city, MIXED_PREFIX: generate_mixed_city}

TEST_CITIES = range(12)
"""The seeds of the benchmark's cities. Play them once, at the end."""
VALIDATION_CITIES = range(100, 112)
"""The seeds of the cities on which to choose between designs."""
TRAINING_CITIES = range(1_000, 1_000_000)
"""The seeds of the cities on which to train and tune."""

__all__ = [
    "TEST_CITIES",
    "TRAINING_CITIES",
    "VALIDATION_CITIES",
    "generate_city",
    "generate_mixed_city",
]
