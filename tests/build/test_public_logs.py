"""Logs laid out as services really publish them, with values that are known."""

import warnings

import numpy as np
import pandas as pd
import pytest
from made_up_records import CENTRE, DEPOTS, draw_calls, draw_responses, write_city

from erm_env.build import build_scenario, read_incidents
from erm_env.build.cleaning.history import seconds
from erm_env.build.fitting.duty import unit_jobs
from erm_env.build.geography.sites import read_sites
from erm_env.build.reading.roster import read_roster

ROWS = draw_responses(days=21)
CALLS = ROWS[ROWS["first"]].reset_index(drop=True)
TIME, PLACE = CALLS["time"], CALLS[["latitude", "longitude"]]
LONLAT = ["longitude", "latitude"]
STAGES = ["dispatch", "en_route", "on_scene", "transport", "available"]


@pytest.fixture
def build(tmp_path):
    def build(table, depots=DEPOTS, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            files = write_city(tmp_path, table, depots or "")
            return build_scenario(files["incidents"], depots and files["depots"], **options)

    return build


def span_s(start, end):
    return (end - start) / pd.Timedelta("1s")


def assert_read(log, calls=CALLS, atol=1e-9):
    assert list(log.rows["time"]) == list(calls["time"])
    np.testing.assert_allclose(log.rows[LONLAT], calls[LONLAT], rtol=0, atol=atol)


@pytest.mark.parametrize("style", ["%d%b%y:%H:%M:%S.000", "%d%b%Y:%H:%M:%S", "%d%b%Y %H:%M:%S"])
def test_times_as_sas_writes_them(read, style):
    arrived = CALLS["on_scene"].dt.strftime(style).mask(CALLS["call"] == 3, ".")
    log, records = read(PLACE.assign(a=TIME.dt.strftime(style).str.upper(), arrived=arrived))
    assert_read(log)
    assert log.rows["on_scene_s"].isna().sum() == 1 and not records.notes


def test_nemsis(read):
    def point(places):
        return [f"{y:+.6f},{x:+.6f}" for y, x in places.to_numpy()]

    absent = CALLS["call"] % 5 == 0
    table = pd.DataFrame({"eResponse.03": CALLS["number"].mask(absent, "7701003")})
    table["eResponse.16"], table["eScene.11"] = point(PLACE[::-1]), point(PLACE)
    table["eTimes.01"] = TIME
    table["eTimes.06"] = CALLS["on_scene"].astype(str).mask(absent, "7701001")
    table["eDispatch.05"] = CALLS["priority"].mask(absent, "7701003")
    log, records = read(table)
    assert_read(log)
    assert len(records.history.time_s) == len(CALLS) and not records.notes
    assert list(records.priority) == list(CALLS["priority"].mask(absent, ""))


# Degrees without their point

LOST = {
    "zeros lost too": lambda degrees: degrees.astype(str).str.replace(".", ""),
    "millionths": lambda degrees: (degrees * 1e6).round().astype(int),
    "in thousands": lambda degrees: (degrees * 1e5).map("{:,.0f}".format).str.replace(",", "."),
    "in some rows": lambda degrees: degrees.mask(degrees.index % 3 == 0, (degrees * 1e5).round()),
}


@pytest.mark.parametrize("names", [["latitude", "longitude"], ["πλάτος", "μήκος"]])
@pytest.mark.parametrize("how", LOST)
def test_degrees_without_their_point(read, how, names):
    table = PLACE.apply(LOST[how]).set_axis(names, axis=1)
    log, records = read(table.assign(time=TIME, n=range(len(CALLS))))
    assert_read(log)
    assert "lost their decimal point" in records.notes[0]


def test_a_stand_in_for_no_position_is_no_lost_point(read):
    log, records = read(PLACE.mask(CALLS["call"] % 10 == 0, 999).assign(time=TIME))
    assert list(log.rows["latitude"].isna()) == list(CALLS["call"] % 10 == 0)
    assert not records.notes


def test_a_lost_point_needs_something_to_go_by(tmp_path):
    london = PLACE + np.array([15.34, 86.77])
    path, near = tmp_path / "calls.csv", (51.5, -0.1)
    london.apply(LOST["millionths"]).assign(time=TIME).to_csv(path, index=False)
    with pytest.raises(ValueError, match="--near LAT LON"):
        read_incidents(path)
    with pytest.warns(UserWarning, match="decimal point"):
        np.testing.assert_allclose(read_incidents(path, near=near)[list(PLACE)], london, atol=1e-6)
    # With zeros lost, -3049 may be -0.3049 or -0.03049.
    london.round(5).apply(LOST["zeros lost too"]).assign(time=TIME).to_csv(path, index=False)
    with pytest.raises(ValueError, match="not degrees"):
        read_incidents(path, near=near)


def test_stations_that_lost_their_point(build):
    lost = DEPOTS.replace(".", "")
    assert (
        build(CALLS[["time", *PLACE]], lost).fingerprint
        == build(CALLS[["time", *PLACE]]).fingerprint
    )


# A geocoder's fallback


def with_addresses(name="address"):
    addresses = [f"{'RKSPLMT'[n % 7]}antakatu {n + 1}" for n in CALLS["call"]]
    return PLACE.assign(
        time=TIME, what="Incident " + CALLS["call"].astype(str), **{name: addresses}
    )


@pytest.mark.parametrize("name", ["address", "paikka"])
def test_a_fallback_point_is_no_place_but_a_care_home_is(read, name):
    table, lost, home = with_addresses(name), CALLS["call"] % 10 == 0, CALLS["call"] % 10 == 1
    table.loc[lost, LONLAT], table.loc[home, LONLAT] = (-90.0, 38.5), CENTRE
    table.loc[home, name] = [f"Hoivakoti 4, apt {n}" for n in range(home.sum())]
    log, records = read(table)
    assert list(log.rows["latitude"].isna()) == list(lost)
    assert "38.50000, -90.00000" in records.notes[0]
    assert len(records.history.time_s) == len(CALLS)
    assert not read(table, address_column="")[0].rows["latitude"].isna().any()


def test_rounded_positions_are_not_fallbacks(read):
    assert not read(with_addresses().round({"latitude": 1, "longitude": 1}))[1].notes


# The call's time


@pytest.mark.parametrize("lead_s", [20, 240])
@pytest.mark.parametrize("name", ["T_PSAP", "Phone Pickup Call Time", "Anruf"])
def test_the_clock_starts_at_the_earliest_time(read, name, lead_s):
    received = TIME + pd.Timedelta(seconds=lead_s)
    log, records = read(PLACE.assign(**{"Call Received": received, name: TIME}))
    assert_read(log)
    assert f"{name!r} comes {lead_s} s before" in records.notes[0]


def test_the_earliest_time_in_the_rows_that_have_it(read):
    later, by_radio = TIME + pd.Timedelta("40s"), CALLS["call"] % 4 == 0
    log, _ = read(PLACE.assign(time=later, ring=TIME.mask(by_radio)))
    assert list(log.rows["time"]) == list(TIME.mask(by_radio, later))


def test_a_time_long_before_the_call_is_named_but_not_taken(read):
    log, records = read(PLACE.assign(received=TIME, oireet=TIME - pd.Timedelta("2000s")))
    assert_read(log)
    assert "'oireet' comes 2,000 s before" in records.notes[0]


# Units' rows


@pytest.mark.parametrize("number", ["incident number", "tunnus"])
@pytest.mark.parametrize("blank", [["time"], ["time", "type", *PLACE]])
def test_unit_rows_that_leave_the_call_blank(read, number, blank):
    table = ROWS[["number", "time", "type", *PLACE, "unit", *STAGES]].copy()
    table.loc[~ROWS["first"], blank] = None
    table = table.rename(columns={"number": number}).sample(frac=1, random_state=0)
    _, records = read(table, exclude_types="Crash")
    kept = ROWS[ROWS["type"] != "Crash"]
    assert list(records.history.time_s) == list(seconds(kept["time"][kept["first"]]))
    assert not records.undated and not records.notes
    sent = records.responses()
    assert sorted(sent["time_s"] + sent["available_s"]) == sorted(seconds(ROWS["available"]))


def test_units_that_were_never_timed_are_on_the_roster(read):
    table = ROWS[["number", "time", *PLACE, "unit", *STAGES]].copy()
    table.loc[ROWS["unit"] == "M2", STAGES] = None
    jobs = unit_jobs(read(table)[1].responses())
    assert jobs["unit"].value_counts().to_dict() == ROWS["unit"].value_counts().to_dict()
    assert (jobs["end_s"] - jobs["start_s"]).between(600, 9000).all()


# The stages of a job


def bare_stages(seed, turnout_s=60, to_patient_s=None, handover=False, all_leave=False):
    """T0 to T7, as in Belgium. Drives grow with distance; the end is sometimes forgotten."""
    rng = np.random.default_rng(seed)
    km = np.hypot(*((PLACE[LONLAT] - CENTRE).to_numpy() * (90, 111)).T)
    taken = rng.random(len(km)) < 0.75

    def step(median_s):
        return pd.to_timedelta(np.ceil(median_s * rng.lognormal(0, 0.3, len(km))), "s")

    times = {"time": TIME, "dispatch": TIME + step(130)}
    times["en_route"] = times["dispatch"] + step(turnout_s)
    arrival = times["on_scene"] = times["en_route"] + step(100 + 70 * km)
    if to_patient_s:
        times["patient"] = arrival + step(to_patient_s)
    leaves = arrival + step(1100)
    times["transport"] = leaves if all_leave else leaves.where(taken)
    times["hospital"] = (leaves + step(600)).where(taken)
    if handover:
        times["handover"] = times["hospital"] + step(200)
    free = (times["hospital"] + step(1200)).fillna(leaves + step(20))
    times["available"], times["home"] = free.where(rng.random(len(km)) < 0.9), free + step(700)
    names = {stage: f"T{n}" for n, stage in enumerate(times)}
    table = PLACE.assign(**{names[stage]: times[stage] for stage in times})
    return table[rng.permutation(table.columns)], names


@pytest.mark.parametrize(
    "service", [{}, {"turnout_s": 280}, {"to_patient_s": 200}, {"all_leave": True}]
)
def test_stages_with_bare_names(read, service):
    table, names = bare_stages(0, **service)
    columns = read(table)[0].columns
    assert {role: columns[role] for role in ["time", *STAGES]}.items() <= names.items()


def test_bare_names_that_leave_the_end_in_doubt(read):
    table, names = bare_stages(0, handover=True)
    with pytest.raises(ValueError, match=f"{names['available']}.*--available-column"):
        read(table)


@pytest.fixture
def hospitals(tmp_path):
    (tmp_path / "wards.csv").write_text("name,lat,lon\nGeneral,36.15,-86.79\n")
    return {"hospitals": tmp_path / "wards.csv", "depot_capacity": 3}


@pytest.mark.parametrize(
    ("name", "rules"), [("Scene Cleared", "papers"), ("Vertrek", "papers"), ("T4", "service")]
)
def test_a_log_that_ends_on_leaving_the_scene(build, hospitals, name, rules):
    leaves = CALLS["transport"].fillna(CALLS["available"])
    table = PLACE.assign(time=TIME, arrived=CALLS["on_scene"], **{name: leaves})
    city = build(table, **hospitals, rules=rules, handover_s=1500)
    assert city.service.scene_s == pytest.approx(span_s(CALLS["on_scene"], leaves).mean(), abs=1)
    assert (city.service.transport_share, city.service.handover_s) == (0.75, 1500)
    assert "ends when the unit leaves" in "".join(city.card["warnings"])
    assert "Share transported: 75%" in city.card["assumed"]


def test_leaving_the_scene_is_not_always_a_transport(build, hospitals):
    leaves = CALLS["transport"].fillna(CALLS["available"] - pd.Timedelta("15s"))
    table = CALLS[["time", *PLACE, "on_scene", "available"]].assign(left_scene=leaves)
    table.loc[::4, ["left_scene", "available"]] = None  # never timed
    share = CALLS["transport"][table["available"].notna()].notna().mean()
    assert build(table, **hospitals).service.transport_share == pytest.approx(share, abs=1e-3)


# Stations by number

STATIONS = pd.DataFrame({"nr": [12, 3, 7], "latitude": [36.14, 36.14, 36.19]})
STATIONS["longitude"] = [-86.81, -86.75, -86.78]


def test_a_roster_names_stations_by_their_numbers(tmp_path):
    STATIONS.to_csv(tmp_path / "stations.csv", index=False)
    names = read_sites(tmp_path / "stations.csv").names
    (tmp_path / "roster.csv").write_text("start,hours,station\n7,12,Station 03\n7,12,12\n")
    assert [shift.station for shift in read_roster(tmp_path / "roster.csv", names, [])] == [
        "3",
        "12",
    ]


@pytest.mark.parametrize("listed", ["station,capacity\n3,2\n7,1\n12,1\n", None])
def test_stations_without_positions_stand_amid_their_calls(build, listed):
    calls = draw_calls(days=10, scale=0.5)
    own = STATIONS.sample(len(calls), replace=True, random_state=0).reset_index(drop=True)
    calls[LONLAT] = own[LONLAT] + (calls[LONLAT] - CENTRE) / 3
    calls = calls.assign(grad=own["nr"].to_numpy()[::-1], q=own["nr"].map("W{:02}".format))
    flags = {} if listed else {"station_column": "q"}
    city = build(calls, listed, cell_size=200, **flags)
    numbers = [int(name.lstrip("W")) for name in city.depot_names]
    assert numbers == [3, 3, 7, 12][0 if listed else 1 :]
    true = STATIONS.set_index("nr").loc[numbers, LONLAT]
    np.testing.assert_allclose(city.cell_lonlat[city.depot_cells], true, atol=0.003)
    assert "no positions" in city.card["warnings"][0] and "'q'" in city.card["warnings"][0]


# Addresses

POINTS = PLACE.assign(
    OBJECTID=range(1, len(CALLS) + 1),
    NUMBER=CALLS["call"] % 40 + 1,
    STREET=[f"North {['Oak', 'Elm', 'Ash'][n % 3]} Street {n // 3}" for n in CALLS["call"] // 40],
    CITY="Springfield",
    PLZ=37000 + 10 * (PLACE["latitude"] // 0.02 % 10) + PLACE["longitude"] // 0.02 % 10,
).astype({"PLZ": int})
SHORT = POINTS["STREET"].str.replace("North", "N.").str.replace("Street", "ST").str.upper()
ADDRESSES = POINTS["NUMBER"].astype(str) + " " + SHORT


@pytest.mark.parametrize(
    "columns",
    [
        {"wo": ADDRESSES},
        {"wo": ADDRESSES + " Apt 4, Springfield, TN"},
        {"nr": POINTS["NUMBER"], "age": CALLS["call"] % 90, "rue": SHORT},
    ],
)
def test_addresses_are_placed_by_a_file_of_points(read, tmp_path, columns):
    POINTS.sample(frac=1, random_state=0).to_csv(tmp_path / "points.csv", index=False)
    table = CALLS[["time"]].assign(id=range(len(CALLS), 0, -1), town="Springfield", **columns)
    assert_read(read(table, addresses=tmp_path / "points.csv")[0])


def test_a_postcode_places_what_no_address_does(read, tmp_path):
    POINTS.to_csv(tmp_path / "points.csv", index=False)
    unknown = CALLS["call"] % 4 == 0
    table = CALLS[["time"]].assign(address=ADDRESSES.mask(unknown, "1 Nowhere"), zip=POINTS["PLZ"])
    log, records = read(table, addresses=tmp_path / "points.csv")
    middles = POINTS.groupby("PLZ")[LONLAT].transform("median")
    assert_read(log, PLACE.mask(unknown, middles).assign(time=TIME))
    assert "75% by 'address'" in records.notes[0] and "25% by 'zip'" in records.notes[0]
    with pytest.raises(ValueError, match="--address-column and --address-key"):
        read(CALLS[["time"]].assign(age=CALLS["call"] % 90), addresses=tmp_path / "points.csv")


def test_stations_are_placed_by_their_addresses_too(build, tmp_path):
    POINTS.to_csv(tmp_path / "points.csv", index=False)
    stations = pd.DataFrame({"name": ["A", "B", "C"], "address": ADDRESSES[:3]})
    table = CALLS[["time"]].assign(address=ADDRESSES)
    city = build(table, stations.to_csv(index=False), addresses=tmp_path / "points.csv")
    plain = build(PLACE.assign(time=TIME), stations.join(PLACE).to_csv(index=False))
    assert city.fingerprint == plain.fingerprint


@pytest.mark.parametrize("midnight", ["24:00", "2400", '"1 day, 0:00:00"'])
def test_a_rosters_24_00_is_the_end_of_its_day(tmp_path, midnight):
    path = tmp_path / "roster.csv"
    path.write_text(f"start,end,days\n{midnight},08:00,Fri Sun\n16:00,{midnight},Fri\n")
    shifts = [(shift.start, shift.hours, shift.days) for shift in read_roster(path, [], [])]
    assert shifts == [(0, 8, (0, 5)), (16, 8, (4,))]
