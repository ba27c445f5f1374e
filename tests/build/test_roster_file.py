import pandas as pd
import pytest

from erm_env.build.reading.roster import read_roster
from erm_env.scenario import Shift

DEPOTS = ["Station 5", "Station 12", "Harbour", "Harbour"]


def read(tmp_path, text, notes=None):
    (tmp_path / "roster.csv").write_text(text, encoding="utf-8")
    return read_roster(tmp_path / "roster.csv", DEPOTS, [] if notes is None else notes)


def test_spellings_of_the_clock(tmp_path):
    hours = {"7": 7, "07:00": 7, "7am": 7, "0730": 7.5, "7:30 PM": 19.5, "19h30": 19.5, "7.5": 7.5}
    hours |= {"7.30": 7.5, "12 a.m.": 0, "12pm": 12, "24:00": 0, "noon": 12, "06:45:00": 6.75}
    hours |= {"0.3125": 7.5, "1899-12-30 07:00:00": 7, "700": 7}
    shifts = read(tmp_path, "start,hours\n" + "".join(f"{text},8\n" for text in hours))
    assert [shift.start for shift in shifts] == list(hours.values())


@pytest.mark.parametrize(
    "text",
    [
        "start,hours,count,station,days\n19,12.5,2,Station 5,Fri-Mon\n",
        "Roster 2024\n\nDepot;Crews;From;To;Days\n05;2;7 pm;07:30;Mo, Fr, Sa, Su\nTotal;2;;;\n",
        'Shift,Units,Base,Weekdays\n1900-0730,2.0,STATION  5,"monday and fri to sun"\n',
        "Shift,Start time,Length,End time,Count,Station,Days\nA,19:00,12:30,7:30,2,5,1 5-7\n",
    ],
)
def test_layouts(tmp_path, text):
    assert read(tmp_path, text) == (Shift(19, 12.5, 2, "Station 5", (0, 4, 5, 6)),)


def test_a_workbook(tmp_path):
    starts = pd.to_datetime(["07:00", "19:00"], format="%H:%M").time
    pd.DataFrame({"start": starts, "hours": 12, "count": [3, 2]}).to_excel(tmp_path / "a.xlsx")
    assert read_roster(tmp_path / "a.xlsx", [], []) == (Shift(7, 12, 3), Shift(19, 12, 2))


def test_an_unread_column_is_named(tmp_path):
    notes = []
    assert read(tmp_path, "start,end,Anzahl\n07:00,07:00,4\n", notes) == (Shift(7, 24),)
    assert "Anzahl" in notes[0] and "each row is one crew" in notes[0]


def test_every_bad_row_is_reported_at_once(tmp_path):
    rows = {
        "7,,12,1,Harbor,": "nearest: 'Harbour'",
        "25,,12,1,,": "start '25'",
        "7,,30,1.5,,": "hours '30' .* count '1.5'",
        "9,5,,1,,": "am or pm",
        "7,19,8,1,,": "ends after 12",
        "7,,12,1,,1-5": "which number is Monday",
        "7,,12,1,,T": "are not days",
        "7,,8.30,1,,": "8:30 or 8.5",
    }
    with pytest.raises(ValueError) as error:
        read(tmp_path, "start,end,hours,count,station,days\n" + "\n".join(rows))
    for number, cause in enumerate(rows.values(), 2):
        error.match(f"row {number}: (?:(?!row \\d).)*{cause}")
