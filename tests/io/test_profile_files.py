import runpy
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

import openpoint as op
from openpoint.io.bundled import data_folder

SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y/%m/%d %H:%M",
    "%d.%m.%Y %H:%M",
    "%d.%m.%y %H:%M:%S",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d-%b-%Y %H:%M",
    "%B %d, %Y %H:%M",
    "%a, %d %b %Y %H:%M",
    "%Y%m%d %H:%M",
    "%Y-%m-%d %H:%M:%S.000Z",
    "%Y-%m-%d %H:%M+02:00",
]


def saved(tmp_path, table, **options):
    table.to_csv(tmp_path / "day.csv", index=False, **options)
    return tmp_path / "day.csv"


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("seed", range(4))
def test_dates_in_any_spelling(tmp_path, spelling, seed):
    random = np.random.default_rng(seed)
    start = pd.Timestamp("2024-01-01") + pd.Timedelta(days=int(random.integers(366)))
    times = pd.date_range(start, periods=100, freq=["15min", "h"][seed % 2])
    table = pd.DataFrame(
        {" Timestamp": times.strftime(spelling), "PV ": random.random(100).round(4)}
    )
    day = op.read_profiles(saved(tmp_path, table, sep=";", decimal=","))
    assert day.time.tolist() == times.tolist()
    assert day.table.PV.tolist() == table["PV "].tolist()


def test_an_ambiguous_date_is_named_and_can_be_settled(tmp_path):
    path = saved(tmp_path, pd.DataFrame({"time": ["01/02/2024 00:00", "01/02/2024 01:00"], "a": 1}))
    with pytest.raises(op.InputError, match="row 2.*'01/02/2024 00:00' is ambiguous"):
        op.read_profiles(path)
    assert [op.read_profiles(path, day_first=first).time[0].month for first in (True, False)] == [
        2,
        1,
    ]


@pytest.mark.parametrize("form", ["xlsx", "split", "clock", "hour", "index", "upper", "titled"])
def test_other_forms_of_the_reference_day(tmp_path, reference, form):
    net, day = reference
    table = day.table.reset_index()
    times = table.pop("time").dt
    source = {
        "xlsx": lambda: day.table.to_excel(tmp_path / "day.xlsx") or tmp_path / "day.xlsx",
        "split": lambda: saved(
            tmp_path, table.assign(Date=times.date, Time=times.strftime("%H:%M"))
        ),
        "clock": lambda: saved(tmp_path, table.assign(time=times.strftime("%H:%M"))),
        "hour": lambda: saved(
            tmp_path, table.assign(Hour=times.hour + 1), encoding="utf-16", sep="\t"
        ),
        "index": lambda: day.table.rename_axis(None),
        "upper": lambda: saved(tmp_path, day.table.reset_index().rename(columns=str.upper)),
        "titled": lambda: saved(tmp_path, day.table.reset_index()),
    }[form]()
    if form == "titled":
        source.write_text("Forecast\nDate,2016-09-13\n\n" + source.read_text("utf-8"), "utf-8")
    read = op.read_profiles(source)
    assert op.load_flow(net, read).loss_kwh == pytest.approx(1190.735, abs=1e-3)
    assert read.clock_h.tolist() == list(range(24))
    assert read.price_per_mwh.tolist() == day.price_per_mwh.tolist()


def test_all_faults_come_at_once(tmp_path):
    (tmp_path / "day.csv").write_text("hour,a,b\n1,1,1\n2,,1\n3,1,x\n5,1,1\n", "utf-8")
    with pytest.raises(op.InputError) as raised:
        op.read_profiles(tmp_path / "day.csv")
    assert {(fault.row, fault.column) for fault in raised.value.faults} == {
        (3, "a"),
        (4, "b"),
        (5, "hour"),
    }


def test_the_bundled_year_is_what_its_script_makes():
    script = runpy.run_path(str(data_folder() / "extract_simbench.py"))
    assert script["extract"]() == script["TARGET"].read_text("utf-8")
    year = op.read_profiles("simbench2016")
    assert sorted(set(np.bincount(year.day))) == [23, 24, 25]


def test_remarks_are_ignored_aloud(tmp_path):
    table = pd.DataFrame({"hour": [1, 2], "a": ["-0,5", "1"], "Remarks": ["checked", ""]})
    with pytest.warns(UserWarning, match="'Remarks' are not used"):
        assert op.read_profiles(saved(tmp_path, table)).names == ("a",)


def written(tmp_path, text, name="day.csv"):
    (tmp_path / name).write_text(text, "utf-8")
    return tmp_path / name


def in_a_workbook(tmp_path, rows):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    workbook.save(tmp_path / "day.xlsx")
    return tmp_path / "day.xlsx"


@pytest.mark.parametrize("workbook", [False, True])
@pytest.mark.parametrize(
    ("hours", "clock"),
    [
        ([1, 1.25, 1.5], [1, 1.25, 1.5]),
        ([1, 2, 3], [1, 2, 3]),
        ([22, 23, 0, 1], [22, 23, 0, 1]),
        (range(1, 25), range(24)),
        ([*range(1, 24), 0], range(24)),
        (np.arange(1, 97) / 4, np.arange(96) / 4),
    ],
)
@pytest.mark.filterwarnings("ignore:.*end of its step")
def test_clock_times_stay_unless_they_end_a_whole_day(tmp_path, workbook, hours, clock):
    if workbook:
        cells = [
            datetime(1900, 1, 1) if hour == 24 else time(int(hour), int(hour % 1 * 60))
            for hour in hours
        ]
        path = in_a_workbook(tmp_path, [["time", "a"], *([cell, 1] for cell in cells)])
    else:
        cells = [f"{int(hour):02}:{int(hour % 1 * 60):02}" for hour in hours]
        path = saved(tmp_path, pd.DataFrame({"time": cells, "a": 1}))
    assert op.read_profiles(path).clock_h.tolist() == list(clock)


HOURS = pd.date_range("2023-06-14", periods=48, freq="h")
SERIAL = 45091 + np.arange(48) / 24


@pytest.mark.parametrize(
    "columns",
    [
        {"time": SERIAL.round(4)},
        {"Zeit": SERIAL},
        {"date": SERIAL // 1, "time": SERIAL % 1},
        {"ts": HOURS},
        {"": HOURS},
        {"": range(48), "when": HOURS},
        {"t": HOURS.strftime("%Y%m%d:%H%M")},
        {"t": HOURS.strftime("%Y%m%d%H")},
        {"t": HOURS.strftime("%Y%m%dT%H%M%SZ")},
        {"unix": 1686700800 + 3600 * np.arange(48)},
        {"Date": HOURS.date, "Hour": HOURS.hour + 1},
        {
            "Dag": HOURS.strftime("%d-%m-%Y"),
            "Hours": [f"{h:02} - {(h + 1) % 24:02}" for h in HOURS.hour],
        },
        {"Year": HOURS.year, "Month": HOURS.month, "Day": HOURS.day, "Hour": HOURS.hour},
        {"t": [f"{start:%F %R}-{(start.hour + 1) % 24:02}:00" for start in HOURS]},
        {"Start": HOURS, "End": HOURS.shift(1)},
        {"Interval end": HOURS.shift(1)},
        {
            "Period": [
                f"{a:%Y-%m-%dT%H:%MZ}/{b:%Y-%m-%dT%H:%MZ}"
                for a, b in zip(HOURS, HOURS.shift(1), strict=True)
            ]
        },
    ],
    ids=lambda columns: str([cells[1] for cells in columns.values()]),
)
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.filterwarnings("ignore:.*end of its step")
def test_the_time_is_found_by_its_content(tmp_path, columns, order):
    table = pd.DataFrame(columns | {"a": np.arange(48) / 8})
    day = op.read_profiles(saved(tmp_path, table[::order], sep=";", decimal=","))
    assert day.time.tolist() == HOURS.tolist()
    assert day.table.to_dict("list") == {"a": table.a.tolist()}


@pytest.mark.parametrize(
    ("header", "cells", "per_mwh"),
    [
        ("price_per_mwh", ["€ 45.20", "-€5"], [45.2, -5]),
        ("price_per_mwh", ["45,20 €", "-5 €"], [45.2, -5]),
        ("price_per_mwh", ["$1,045.20", "$-5"], [1045.2, -5]),
        ("price_per_mwh", ["EUR 45.20", "EUR 5"], [45.2, 5]),
        ("Price (EUR/kWh)", [0.25, -0.01], [250, -10]),
        ("price_per_kwh", [0.25, -0.01], [250, -10]),
        ("Preis [ct/kWh]", [25, -1], [250, -10]),
        ("Unit rate (p/kWh) price", [25, -1], [250, -10]),
        ("Elpris øre/kWh", [25, -1], [250, -10]),
        ("Germany [€/MWh]", [0.25, -1], [0.25, -1]),
    ],
)
def test_a_price_is_known_with_its_unit(tmp_path, header, cells, per_mwh):
    day = op.read_profiles(saved(tmp_path, pd.DataFrame({"hour": [1, 2], header: cells})))
    assert day.price_per_mwh.tolist() == pytest.approx(per_mwh)
    assert day.names == ()


def test_a_price_of_no_unit_is_never_guessed_in_silence():
    table = pd.DataFrame({"hour": [1, 2], "DA_price": [0.02, 0.16]})
    with pytest.warns(UserWarning, match="too small to be per MWh"):
        assert op.read_profiles(table).price_per_mwh is None
    assert op.read_profiles(table, units={"DA_price": "EUR/kWh"}).price_per_mwh.tolist() == [
        20,
        160,
    ]
    with pytest.warns(UserWarning, match="taken as per MWh"):
        assert op.read_profiles(table.assign(DA_price=[20, 160])).price_per_mwh.tolist() == [
            20,
            160,
        ]


def test_a_units_row_and_a_total_read_as_the_clean_file(tmp_path):
    text = "hour,load,price_per_mwh\nh,p.u.,EUR/MWh\n1,0.5,40\n2,0.7,50\nTotal,1.2,90\n"
    with pytest.warns(UserWarning, match="total in row 5"):
        day = op.read_profiles(written(tmp_path, text))
    assert day.table.to_dict("list") == {"load": [0.5, 0.7], "price_per_mwh": [40, 50]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hour,price_per_mwh\n,ct/kWh\n1,4\n2,5\n", "'ct/kWh' under the header contradicts"),
        ("hour,load_kw\n,MW\n1,4\n2,5\n", "'MW' under the header contradicts"),
        ("hour,a\nmin,\n0,4\n15,5\n", "'min' under the header contradicts"),
        ("hour,price_per_mwh\n1,$4\n2,€5\n", "several currencies"),
        ("time,a\n" + "soon,1\n" * 500, "'soon' is not a time; likewise in every other row"),
        ("hour,a\n" + "".join(f"{h},{h} kW\n" for h in range(500)), "not a finite number"),
        ("hour,a\n" + "".join(f"{h},0,5\n" for h in range(500)), "has 3 cells"),
        ("hour,a\n" + "".join(f"{h // 2},1\n" for h in range(500)), "is repeated"),
        ("hour,meter,a\n1,7,1\n1,8,1\n2,7,1\n2,8,1\n", 'rows={"meter": "7"}'),
        ("hour,a\n1,1\n2,1\n3,\n", "row 4, column a: the cell is empty"),
        ("time,a\n2024-01-01 00:00,1\n2024-01-01 01:00,1\n2024-01-01 0x:00,1\n", "row 4"),
    ],
    ids=lambda value: value[:30],
)
def test_one_cause_gives_one_message(tmp_path, text, words):
    with pytest.raises(op.InputError, match=words) as raised:
        op.read_profiles(written(tmp_path, text))
    assert len(raised.value.faults) == 1


@pytest.mark.parametrize("header", ["load", "daytime"])
@pytest.mark.parametrize("values", [np.linspace(0, 1, 48), np.linspace(40_000, 50_000, 48)])
def test_a_profile_is_not_taken_for_the_time(tmp_path, header, values):
    day = op.read_profiles(saved(tmp_path, pd.DataFrame({header: values, "ts": HOURS})))
    assert day.time.tolist() == HOURS.tolist()
    assert day.table[header].tolist() == pytest.approx(values)


def test_a_second_header_row_adds_names_and_the_zone(tmp_path):
    text = "time,Price (EUR),\n(CET),SE3,SE4\n2024-06-14 00:00,31,41\n2024-06-14 01:00,32,42\n"
    with pytest.raises(op.InputError, match="several prices"):
        op.read_profiles(written(tmp_path, text))
    with pytest.warns(UserWarning, match="taken as per MWh"):
        day = op.read_profiles(written(tmp_path, text), columns=["SE4"])
    assert (day.price_per_mwh.tolist(), day.utc_offset_h.tolist()) == ([41, 42], [2, 2])


def test_a_preamble_and_a_legend_may_hold_times_and_numbers(tmp_path):
    above = "From,2023-06-14 00:00\nTo,2023-06-16 00:00\nTime zone:,UTC+2\nts,a\n"
    below = "a: demand in kW, 60\nExported,2023-07-01 09:00\n"
    day = op.read_profiles(written(tmp_path, above + "".join(f"{t},1\n" for t in HOURS) + below))
    assert (day.time.tolist(), set(day.utc_offset_h)) == (HOURS.tolist(), {2})


def test_a_typical_year_is_given_one_year(tmp_path):
    hours = pd.date_range("2019", periods=8760, freq="h")
    rows = "".join(f"{2004 + t.month}{t:%m%d:%H%M},1\n" for t in hours)
    with pytest.warns(UserWarning, match="typical year are dated 2015"):
        assert len(op.read_profiles(written(tmp_path, f"time(UTC),G(h)\n{rows}"))) == 8760
