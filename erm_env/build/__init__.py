"""Build a Scenario from a city's own records; docs/how-to/build-a-city.md is the guide.

`builder.py` goes through the subpackages in this order: `opening`, `reading`, `geography`,
`cleaning`, `fitting`, `validating`, `reporting`.
"""

from erm_env.moved import old_modules

try:
    from erm_env.build.builder import build_scenario
    from erm_env.build.cleaning.replays import recorded_calls
    from erm_env.build.reading.calls import read_incidents
    from erm_env.build.validating.files import validate
except ModuleNotFoundError as error:
    if (error.name or "").startswith("erm_env"):
        raise
    raise ModuleNotFoundError(
        f"The builder needs {error.name}. Install erm with its 'build' extra.", name=error.name
    ) from error

__all__ = ["build_scenario", "read_incidents", "recorded_calls", "validate"]
__getattr__ = old_modules(__name__)
