"""The builder: files in, Scenario out."""

import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from erm_env.build.cleaning.as_built import flags_to_store
from erm_env.build.cleaning.attended import attended
from erm_env.build.cleaning.by_kind import of_kinds
from erm_env.build.cleaning.records import Records, make_records
from erm_env.build.fitting.crews import with_crews
from erm_env.build.fitting.demand import PERIOD_OF_HOUR, smoothed_rates
from erm_env.build.fitting.destinations import destinations, for_hospitals, with_own_handovers
from erm_env.build.fitting.hospital import with_time_at_hospital
from erm_env.build.fitting.kinds import carriers, uncounted_engines, with_kinds
from erm_env.build.fitting.points import in_order, points_on_map, steady_rates
from erm_env.build.fitting.service import fit_service
from erm_env.build.fitting.shift_ends import with_guard, with_overtime
from erm_env.build.fitting.timing import AFTER_THE_SCENE, Timing, fit_timing
from erm_env.build.fitting.travel import modelled_travel, routed_travel
from erm_env.build.geography.districts import given_districts
from erm_env.build.geography.grid import Grid
from erm_env.build.geography.own_positions import with_positions
from erm_env.build.geography.roads import read_roads, with_coverage
from erm_env.build.geography.router import seconds_between_cells
from erm_env.build.geography.survey import Survey as Survey
from erm_env.build.geography.survey import survey
from erm_env.build.opening.files import FilePath
from erm_env.build.options import ModelOptions, ReadOptions, flag
from erm_env.build.reading.calls import Example
from erm_env.build.reading.demand_points import DemandPoints, read_demand_points
from erm_env.build.reporting.card import measured_and_assumed
from erm_env.build.reporting.checks import doubts
from erm_env.build.reporting.landmarks import landmarks
from erm_env.build.streets.layout import SQUARES, on_streets
from erm_env.build.streets.sources import read_network
from erm_env.build.validating.held_back import days_to_hold_back, own_check, without_times
from erm_env.credits import OPENSTREETMAP
from erm_env.scenario import Operations, Scenario, Service
from erm_env.scenario.model import WEEK_HOURS
from erm_env.simulator.fleet import spread_fleet

FILES = (
    *("incidents", "demand_points", "depots", "hospitals", "boundary", "roads", "travel_times"),
    *("nodes", "arcs"),
)
FILE_OPTIONS = ("unit_times", "addresses", "roster", "districts")


def build_scenario(
    incidents: FilePath | None = None,
    depots: FilePath | None = None,
    hospitals: FilePath | None = None,
    boundary: FilePath | None = None,
    roads: FilePath | None = None,
    travel_times: FilePath | None = None,
    *,
    demand_points: FilePath | None = None,
    nodes: FilePath | None = None,
    arcs: FilePath | None = None,
    service: Service | None = None,
    operations: Operations | None = None,
    **options: Any,
) -> Scenario:
    """Build a city from its records. `options` are the flags of `erm build`, with `_` for `-`.

    `service` and `operations` are what to assume where the records are silent, such as breaks,
    handover, or the priorities' names and targets. `operations` may also state kinds of unit and
    jobs that the log does not show; its response is then taken to be the first arrival of any kind.

    The order of rows, columns and streets does not change the city. Places and hospitals are
    numbered as their files list them, so the fingerprint does follow that order.

    The scenario's `card` accounts for every row and says what was measured and what assumed.
    Anything doubtful is also given as a warning; anything ambiguous is a ValueError.
    """
    given = {"incidents": incidents, "demand_points": demand_points, "depots": depots}
    given |= {"hospitals": hospitals, "boundary": boundary, "roads": roads}
    given |= {"travel_times": travel_times, "nodes": nodes, "arcs": arcs}
    scenario, _ = build(given, options, service, operations)
    for note in scenario.card["warnings"]:
        warnings.warn(note, stacklevel=2)
    return scenario


def build(
    files: dict[str, FilePath | None],
    options: dict[str, Any],
    service: Service | None = None,
    operations: Operations | None = None,
) -> tuple[Scenario, Example | None]:
    """The scenario, and one row of the calls for its page. A scenario holds no row of a log."""
    incidents, demand_points, depots, hospitals, boundary, roads, travel_times, nodes, arcs = map(
        files.get, FILES
    )
    reading, model = split_options(({"rules": "service"} if nodes or arcs else {}) | options)
    if model.format_version < 3:
        reading = replace(reading, hospital_column=reading.hospital_column or "")
    if not hospitals and (model.transport_share or model.handover_s) is not None:
        raise ValueError(
            "--transport-share and --handover-s need --hospitals, to take the patients to."
        )
    if operations is not None and model.rules != "service":
        raise ValueError("operations are settings of the service rules. Pass rules='service'.")
    for name in ("kinds", "second_response_column", "destination_column"):
        if vars(reading)[name] and not model.has_true_drives:
            raise ValueError(f"{flag(name)} needs --rules service, in format version 3.")
    if reading.destination_column and not hospitals:
        raise ValueError("--destination-column needs --hospitals, whose names its values are.")
    if demand_points and not incidents and not model.calls_per_day:
        raise ValueError("--demand-points needs --calls-per-day, the town's mean number of calls.")
    if sum(map(bool, (roads, travel_times, nodes or arcs))) > 1:
        raise ValueError(
            "--roads, --arcs and --travel-times each set the travel table. Give only one."
        )
    notes: list[str] = []
    network = read_network(roads, nodes, arcs, reading, model, notes)
    road_lines = None
    if roads and network is None:
        classes = model.road_class_column, model.highways, model.main_roads
        road_lines = read_roads(Path(roads), reading.crs, notes, *classes)
    squares = SQUARES if network and "cell_size" not in options else None
    sites = depots, hospitals, boundary
    city, points = survey_town(incidents, demand_points, *sites, reading, model, notes, squares)
    grid, places = city.grid, len(city.depot_cells)
    operations = operations or Operations()
    whole = records = None  # with the times of every kind of unit, and of the ambulances alone
    if points is not None:
        points = points_on_map(points, city.served, notes)
        points = points if model.keep_order else in_order(points)
        rates, period_of_hour = steady_rates(points, city.served, model), np.zeros(WEEK_HOURS, int)
        read: dict[str, Any] = points.account()
    else:
        assert city.log is not None
        whole = make_records(
            city.log, city.served, model.start, model.end, model.format_version > 2
        )
        operations = with_kinds(operations, whole, reading)
        if model.rules == "service" and reading.unit_patterns:
            whole = attended(whole, carriers(operations))
        records = of_kinds(whole, carriers(operations))
        notes += records.notes + uncounted_engines(records)
        (rates, demand), period_of_hour = _demand(records, city.served, model), PERIOD_OF_HOUR
        read = {"columns": city.log.columns, "demand": demand}
    has_responses = records is not None and "on_scene_s" in records.unit_times
    if model.rules != "service" and reading.priority_column and not reading.priorities:
        notes.append(
            "The papers' rules treat all calls alike. For priorities, give --rules service."
        )
    rates = np.pad(rates, ((0, 0), (0, city.outposts)))

    if travel_times:
        form = model.travel_time_unit, reading.decimal
        travel = routed_travel(seconds_between_cells(Path(travel_times), grid, *form, notes))
    else:
        if roads and road_lines:
            shares = rates.sum(axis=0)[: len(city.served)]
            road_lines = with_coverage(road_lines, Path(roads), city.served, shares, notes)
        has_peaks = not (has_responses or network or model.has_true_drives)
        travel = modelled_travel(grid, city.boundary, road_lines, has_peaks, city.outposts)
    scenario = Scenario(
        name=model.name or Path(incidents or demand_points or "").name.split(".")[0],
        cell_size_m=grid.size_m,
        cell_lonlat=grid.lonlat,
        cell_grid=grid.squares,
        depot_cells=city.depot_cells,
        hospital_cells=city.hospital_cells,
        rate_tables=rates,
        period_of_hour=period_of_hour,
        travel_tables=travel.tables,
        table_of_hour=travel.table_of_hour,
        travel_factor=np.ones(WEEK_HOURS) if arcs else travel.factor,
        responders=model.responders or len(city.home_places) or max(1, round(places * 2 / 3)),
        episode_days=model.episode_days,
        depot_names=city.depot_names,
        service=_assumed_job(service, records, model, bool(hospitals), notes),
        home_places=city.home_places,
    )
    districts = given_districts(scenario, city.log, reading, model, notes)
    where: Any = (points.lonlat, points.weight) if points else records and (records.lonlat, None)
    if network is None and model.has_true_drives:
        scenario = with_positions(scenario, city, where[0], where[1], bool(travel_times))
    if network is not None:
        scenario = on_streets(
            scenario, network, city, where[0], where[1], model.off_road_kmh, notes
        )
        if network.ordinary_factor is not None:
            operations = replace(operations, ordinary_factor=network.ordinary_factor)
    is_checked = records is not None and model.format_version > 2
    held_back = days_to_hold_back(records) if records and is_checked else np.empty(0)
    all_seen = whole and without_times(whole, held_back)
    seen, listed = all_seen and of_kinds(all_seen, carriers(operations)), city.hospitals_as_listed
    hospital = destinations(seen, city.hospital_names, notes) if seen else np.empty(0, int)
    if model.rules == "service":
        crews = with_crews(scenario, for_hospitals(operations, np.argsort(listed)), whole, model)
        crews = with_guard(crews, records, model, reading.priorities)
        has_speeds = bool(network or travel_times)
        fit = fit_service(crews.scenario, all_seen, reading.priorities, model, has_speeds, hospital)
        fit.fitted, fit.notes = crews.fitted + fit.fitted, crews.notes + fit.notes
    else:
        fit = fit_timing(scenario, seen) if seen and has_responses else Timing(scenario)
    if records is not None and seen is not None:
        fit = with_own_handovers(with_time_at_hospital(fit, seen), seen, hospital)
        fit = with_overtime(fit, records, model)
    scenario, notes = fit.scenario, notes + fit.notes
    has_roster = scenario.operations is not None and bool(scenario.operations.roster)
    if not (scenario.home_places or has_roster or model.keep_order):
        scenario = replace(scenario, home_places=tuple(spread_fleet(scenario, scenario.responders)))
    if scenario.operations is not None:
        scenario = replace(scenario, operations=for_hospitals(scenario.operations, listed))
    scenario = replace(scenario, hospital_cells=scenario.hospital_cells[listed])
    scenario = replace(scenario, districts=districts, card=fit.card)
    if whole and is_checked:
        fit.card |= {"reading": flags_to_store(reading, model)}
        fit.card |= own_check(scenario, whole, held_back)
    notes += doubts(scenario, records, fit.card)

    given = files | {name: (vars(reading) | vars(model))[name] for name in FILE_OPTIONS}
    known = {*fit.fitted, *(["routes"] if travel_times else [])}
    known |= {"some roads"} if road_lines and road_lines.unmapped is not None else set()
    known |= set() if model.calls_per_day else {"rate"}
    known |= {name for name, path in (("points", demand_points), ("arcs", arcs)) if path}
    card = {
        "sources": {role: Path(path).name for role, path in given.items() if path},
        **read,
        **({"records": records.account()} if records else {}),
        **measured_and_assumed(scenario, known, bool(roads), fit.card.get("slope")),
        "warnings": notes,
        "map": landmarks(
            grid.lonlat, [city.hospital_names[i] for i in listed], city.boundary, road_lines
        ),
    } | fit.card
    is_from_osm = any(each and each.is_from_osm for each in (network, road_lines))
    if lines := [f"Streets: {OPENSTREETMAP}."] * is_from_osm + list(model.credit):
        card["credits"] = lines
    return replace(scenario, card=card), city.log.example if city.log else None


def survey_town(
    incidents: FilePath | None,
    demand_points: FilePath | None,
    depots: FilePath | None,
    hospitals: FilePath | None,
    boundary: FilePath | None,
    reading: ReadOptions,
    model: ModelOptions,
    notes: list[str],
    squares: int | None = None,
) -> tuple[Survey, DemandPoints | None]:
    """`survey`, from either kind of demand."""
    if not (depots or (incidents and reading.station_column)) or bool(incidents) == bool(
        demand_points
    ):
        raise ValueError(
            "A city needs --depots, and either --incidents or --demand-points. If stations are "
            "known only from a column of the calls, name that with --station-column."
        )
    if incidents:
        return survey(incidents, depots, hospitals, boundary, reading, model, squares), None
    points = read_demand_points(str(demand_points), reading, model.weight_column, notes)
    city = survey(points.lonlat, depots, hospitals, boundary, reading, model, squares)
    notes += city.notes
    return city, points


def split_options(options: dict[str, Any]) -> tuple[ReadOptions, ModelOptions]:
    reading, model = ([each.name for each in fields(kind)] for kind in (ReadOptions, ModelOptions))
    for name in options:
        if name not in reading + model:
            raise ValueError(f"Unknown option {name!r}. They are: {', '.join(reading + model)}.")
    return (
        ReadOptions(**{name: options[name] for name in reading if name in options}),
        ModelOptions(**{name: options[name] for name in model if name in options}),
    )


def _demand(records: Records, grid: Grid, model: ModelOptions) -> tuple[np.ndarray, dict[str, Any]]:
    if model.demand == "survival":
        from erm_env.build.fitting.survival import survival_rates  # scikit-learn is slow to import

        rates, settings = survival_rates(records.history, grid)
    else:
        rates, settings = smoothed_rates(records.history, grid)
    recorded = (len(records.history.time_s) + records.undated) / records.history.days
    rates *= (model.calls_per_day or recorded) / (24 * rates[PERIOD_OF_HOUR].sum(axis=1).mean())
    # Rounding hides the last digits, in which machines differ, from the fingerprint.
    summary = {"model": model.demand, **settings, "recorded_calls_per_day": round(recorded, 1)}
    return rates.astype(np.float32), summary


def _assumed_job(
    service: Service | None,
    records: Records | None,
    model: ModelOptions,
    has_hospitals: bool,
    notes: list[str],
) -> Service:
    """What holds where the records are silent."""
    stages = set() if records is None else set(records.unit_times)
    ends_on_leaving = "transport_s" in stages and "available_s" not in stages
    service = service or (AFTER_THE_SCENE if ends_on_leaving and has_hospitals else Service())
    flags = {name: getattr(model, name) for name in ("transport_share", "handover_s")}
    service = replace(service, **{name: each for name, each in flags.items() if each is not None})
    if ends_on_leaving:
        rest = "So do jobs, which leaves crews less busy than they are. Give --hospitals."
        if has_hospitals:
            rest = (
                f"The trip to hospital and {service.handover_s:,.0f} s there are assumed (see "
                "--handover-s and --transport-share)."
            )
        notes.append(
            f"The log ends when the unit leaves the scene. {rest} If a column gives the job's end, "
            "name it with --available-column."
        )
    return service
