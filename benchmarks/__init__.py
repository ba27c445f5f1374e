"""The commands behind the manual's figures, in a folder for each thing that they measure.

They write to `results`, from which `python -m benchmarks.pages` writes the manual's tables.
"""

from erm_env.moved import old_modules

__getattr__ = old_modules(__name__)
