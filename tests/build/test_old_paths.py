"""Programs written for release 0.1 import the builder's modules by their old paths."""

from importlib import import_module

import pytest

import erm_env.build

RELEASED = {
    "builder": "Survey build_scenario split_options survey",
    "card": "measured_and_assumed",
    "cities": "Recipe build_city main",
    "columns": "words name_recogniser named given position_columns time_columns id_column "
    "matches filter_column unit_time_columns holds_clock_times response_column",
    "demand": "smoothed_rates counts_by_fold city_rates hours_by_period gaussian_kernel",
    "files": "open_bytes find_encoding open_text read_json looks_like_json geojson_features "
    "declared_crs",
    "grid": "Grid grid_over_boundary grid_over_calls",
    "history": "History seconds date_text call_of_row has_known_time coverage quietest_hour",
    "maps": "read_boundary read_roads read_travel_times",
    "numbers": "extract plain_numbers parse_numbers parse_points are_degrees to_degrees",
    "options": "ReadOptions ModelOptions",
    "readers": "Log Sites read_incidents read_log read_sites",
    "records": "Records make_records replayable recorded_calls",
    "summary": "summary_page",
    "survival": "survival_rates",
    "tables": "Table open_table StrayQuote",
    "times": "TimeParser to_datetimes split_stamps parse_clocks",
    "timing": "Timing measured_responses fit_timing replay",
    "travel": "Roads Travel modelled_travel routed_travel",
}


@pytest.mark.parametrize("name", RELEASED)
def test_an_old_module_gives_its_functions_and_classes(name):
    module = import_module(f"erm_env.build.{name}")
    assert [each for each in RELEASED[name].split() if not hasattr(module, each)] == []
    assert getattr(erm_env.build, name) is module


def test_an_unknown_module_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("erm_env.build.nothing")
    assert not hasattr(erm_env.build, "nothing")
