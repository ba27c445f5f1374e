"""Build a Scenario from a city's own records; docs/your-city.md is the guide."""

try:
    from erm_env.build.builder import build_scenario
    from erm_env.build.readers import read_incidents
    from erm_env.build.records import recorded_calls
except ModuleNotFoundError as error:
    if (error.name or "").startswith("erm_env"):
        raise
    raise ModuleNotFoundError(
        f"The builder needs {error.name}. Install erm with its 'build' extra.", name=error.name
    ) from error

__all__ = ["build_scenario", "read_incidents", "recorded_calls"]
