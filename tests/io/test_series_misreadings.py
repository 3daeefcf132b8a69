"""Time series that invite a wrong reading. Each is read rightly, or refused with a way on."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import openpoint as op
from openpoint.study.case import Case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = Path(__file__).parent / "cases" / "series"
CHICAGO, LONDON = "America/Chicago", "Europe/London"


@pytest.fixture
def read(tmp_path):
    def read(table, above="", csv=None, **options):
        text = pd.DataFrame(table).to_csv(index=False, **csv or {})
        (tmp_path / "series.csv").write_text(above + text, "utf-8")
        return op.read_profiles(tmp_path / "series.csv", **options)

    return read


def in_utc(profiles):
    return (profiles.time - pd.to_timedelta(profiles.utc_offset_h, unit="h")).tolist()


def days(first, count, zone=None, step="h"):
    last = pd.Timestamp(first) + pd.Timedelta(days=count)
    return pd.date_range(first, last, freq=step, tz=zone, inclusive="left")


KINDS = {
    "Netzlast [MWh] Originalauflösungen": "load",
    "TOTALDEMAND": "load",
    "pvpower": "pv",
    "Wind Onshore": "wind",
    "Wind Direction": "weather",
    "Solar Zenith Angle": "weather",
    "load_id": "other",
    **dict.fromkeys(["Kr.sand", "window", "download", "Samsung", "HPV", "Biomasse Auflösungen"]),
}


def test_names_match_by_whole_words(read):
    assert read({"hour": [1, 2]} | dict.fromkeys(KINDS, 1)).kinds == KINDS


def test_the_book_tells_load_from_sun_in_german_headers(monkeypatch):
    monkeypatch.chdir(CASES / "german_headers")
    study = yaml.safe_load(Path("study.yml").read_text("utf-8"))
    case = Case(study | {"day": str(study["day"])})
    assert "all follow 'Netzlast" in " ".join(case.notes)
    assert case.net.generators.profile["roof"].startswith("Photovoltaik")


def test_prices_are_found_under_an_area_and_an_abbreviation():
    area = op.read_profiles(CASES / "area_named_kr/spot.csv", columns=["Kr.sand"])
    market = op.read_profiles(CASES / "settlement_date/market.csv")
    assert (area.price_per_mwh.sum(), market.price_per_mwh.sum()) == (996, 3120)
    assert market.clock_h.tolist() == (np.arange(48) / 2).tolist()
    assert market.clock_h[market.price_per_mwh.argmax()] == 18


@pytest.mark.parametrize(
    ("zone", "hours_ahead"),
    [
        ("UTC + 1", 1),
        ("UTC−5", -5),
        ("UTC+5.5", 5.5),
        ("GMT+05:30", 5.5),
        ("GMT/BST", 1),
        ("MEZ/MESZ", 2),
        ("CEST", 2),
        ("EST", -5),
        ("EST/EDT", -4),
        ("PT", -7),
        ("AEST", 10),
        ("Australian Eastern Time", 10),
        ("Greenwich Mean Time", 0),
        ("Utc", 0),
        ("Central Prevailing Time", -5),
        ("America/Sao_Paulo", -3),
    ],
)
@pytest.mark.parametrize("place", ["header", "Time zone: {}\n", "TZ,{}\n", "# Times are in {}\n"])
def test_a_stated_zone_is_honoured(read, zone, hours_ahead, place):
    header, above = (f"time ({zone})", "") if place == "header" else ("time", place.format(zone))
    series = read({header: days("2024-07-01", 1), "load": 1}, above, timezone="UTC")
    assert series.time[0] == pd.Timestamp("2024-07-01") - pd.Timedelta(hours=hours_ahead)


def test_ordinary_words_state_no_zone(read):
    table, title = (
        {"Time (est.)": days("2024-07-01", 1), "load": 1},
        "Times of load in West Texas\n",
    )
    assert read(table, title, timezone=CHICAGO).time[0].hour == 0


def test_a_zone_beside_the_number_of_the_hour(read):
    table = {"Date": "2024-07-01", "Hour Ending (EST)": range(1, 25), "load": 1}
    assert read(table, timezone="UTC").time[0].hour == 5


def test_an_interval_keeps_its_start_whatever_its_header_says(read):
    clock = [f"{hour:02}:00 - {hour + 1:02}:00" for hour in range(24)]
    assert read({"Datum": "01.07.2024", "Zeit von - bis": clock, "load": 1}).clock_h[0] == 0


def test_a_number_that_is_declared_missing_is_no_value(read):
    table = {"time": days("2024-07-01", 1)[:3], "sun": [1, -999, 3]}
    assert read(table, "Value for missing data: -999\n", fill_gaps=1).values.tolist() == [[1, 2, 3]]


def test_a_zone_among_the_keys_of_a_preamble():
    files = sorted((CASES / "zone_in_preamble").iterdir())
    assert op.read_profiles(files, timezone=CHICAGO).table.GHI.idxmax().hour == 12


@pytest.mark.parametrize(
    ("header", "above"),
    [("time (IST)", ""), ("time", "Time zone: Plant\n"), ("time", "All times are CST\n")],
)
def test_a_zone_in_doubt_is_refused_where_it_matters(read, header, above):
    table = {header: days("2024-07-01", 1), "load": 1}
    with pytest.raises(op.InputError, match="unknown, or has several meanings"):
        read(table, above, timezone="UTC")
    with pytest.warns(UserWarning, match="left as written"):
        assert read(table, above).utc_offset_h is None


def test_a_header_that_states_summer_time_is_never_a_fixed_offset():
    with pytest.raises(op.InputError, match="do not follow the clock changes of Europe/Berlin"):
        op.read_profiles(sorted((CASES / "summer_time_header").iterdir()))


@pytest.mark.parametrize("first", ["2022-03-12", "2022-11-05"])
@pytest.mark.parametrize("style", ["named by its start", "the clock at its end", "counted"])
def test_hour_ending_days_on_which_the_clocks_change(read, first, style):
    starts = days(first, 3, CHICAGO)
    columns = {
        "named by its start": {"Hour Ending": [f"{t:%m/%d/%Y} {t.hour + 1:02}:00" for t in starts]},
        "the clock at its end": {"Hour Ending": starts.shift(1).tz_localize(None)},
        "counted": {
            "Date": starts.date,
            "HE": starts.to_series().groupby(starts.date).cumcount() + 1,
        },
    }[style]
    series = read(columns | {"load": 1}, timezone=CHICAGO)
    assert in_utc(series) == starts.tz_convert(None).tolist()


@pytest.mark.parametrize("first", ["2022-03-26", "2022-10-29"])
def test_settlement_periods_count_elapsed_time(read, first):
    starts = days(first, 3, LONDON, "30min")
    period = starts.to_series().groupby(starts.date).cumcount() + 1
    table = {"SETTLEMENT_DATE": starts.strftime("%d-%b-%Y"), "SETTLEMENT_PERIOD": period, "ND": 1}
    with pytest.raises(op.InputError, match="23 or 25 hours.*timezone="):
        read(table)
    assert in_utc(read(table, timezone=LONDON)) == starts.tz_convert(None).tolist()


def test_a_day_of_settlement_periods_needs_no_option():
    series = op.read_profiles(CASES / "settlement_period/demand.csv")
    assert series.time.tolist() == days("2022-02-07", 1, step="30min").tolist()


@pytest.mark.parametrize("years", [None, [2011, 2008, 2016, 2005] * 3])
def test_a_typical_year_keeps_the_order_of_its_months(read, years):
    hours = days("2023", 365)
    table = {"Month": hours.month, "Day": hours.day, "Hour": hours.hour, "GHI": range(8760)}
    if years:
        table["Year"] = np.array(years)[hours.month - 1]
    else:
        with pytest.raises(op.InputError, match="no year.*year=2023"):
            read(table)
    series = read(table, year=2023)
    assert series.time.equals(hours.rename("time"))
    assert series.table.to_dict("list") == {"GHI": list(range(8760))}


@pytest.mark.parametrize("header", ["time", "interval end"])
def test_absent_rows_are_filled_if_asked(read, header):
    starts, kept = days("2024-05-02", 1), [0, 1, 2, 5, 6, 8]
    table = {header: starts.shift(int(header != "time"))[kept], "load": kept}
    with pytest.raises(op.InputError, match="follows a gap.*fill_gaps=2"):
        read(table, fill_gaps=1)
    series = read(table, fill_gaps=2)
    assert (series.time.tolist(), series.values[0].tolist()) == (starts[:9].tolist(), [*range(9)])


def test_the_hour_that_clocks_skip_is_no_gap(read):
    hours = days("2024-03-31", 1, "Europe/Berlin").tz_localize(None)
    assert len(read({"time": hours.delete(9), "load": 1}, fill_gaps=2)) == 23


def test_the_parts_of_the_sun_are_summed():
    series = op.read_profiles(CASES / "pvgis_components/sun.csv")
    (sun,) = (name for name in series.names if series.kinds[name] == "pv")
    assert series.table[sun].sum() == pytest.approx(6478.6)


def test_a_column_that_shortens_the_horizon_is_named_with_the_cure():
    path = CASES / "unused_column_cuts/generation.csv"
    with pytest.warns(UserWarning, match=r"'Nuclear \[MWh\]'.*columns=\[\"Solar \[MWh\]\"\]"):
        op.read_profiles(path)
    assert len(op.read_profiles(path, columns=["Solar [MWh]"])) == 24


STARTS = days("2023-02-27", 9)
ENDS = STARTS.shift(1)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"a": STARTS.strftime("%j"), "b": STARTS.strftime("%H%M")}, {"time_format": "%j %H%M"}),
        ({"a": STARTS.day_of_year, "b": 100 * STARTS.hour}, {"time_format": "%j %H%M"}),
        ({"q": STARTS.strftime("%Hh%M le %d|%m|%y")}, {"time_format": "%Hh%M le %d|%m|%y"}),
        (
            {"d": STARTS.strftime("%d%m"), "h": STARTS.hour + 1},
            {"time_format": "%d%m %H", "time_marks": "end"},
        ),
        ({"Jour": STARTS.date, "Nr": STARTS.hour + 1}, {}),
        ({"read at": ENDS}, {"time_marks": "end"}),
        ({"to": STARTS}, {"time_marks": "start"}),
    ],
)
def test_any_layout_can_be_told(read, columns, options):
    table = {"exported": days("2020", 9)} | columns | {"load": range(len(STARTS))}
    series = read(table, time_columns=list(columns), year=2023, **options)
    assert series.time.tolist() == STARTS.tolist()
    assert series.table.to_dict("list") == {"load": list(range(len(STARTS)))}


def test_unmarked_times_that_run_to_midnight_are_questioned(read):
    with pytest.warns(UserWarning, match='time_marks="end"'):
        read({"stamp": ENDS, "load": 1})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time_columns": "tiem"}, "Did you mean 'time'"),
        ({"time_format": "%d.%m.%Y"}, "does not follow the format"),
        ({"time_format": "dd.mm.yyyy"}, "needs codes"),
        ({"time_marks": "middle"}, "start, end"),
    ],
)
def test_a_bad_time_option_is_refused(read, options, words):
    with pytest.raises(op.InputError, match=words):
        read({"time": STARTS, "load": 1}, **options)


@pytest.mark.parametrize("seed", range(30))
def test_a_long_file_reads_as_it_would_cell_by_cell(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    separator, mark = [",.", ";,", "\t.", ";."][seed % 4]
    values = (random.random((600, 3)) * 10.0 ** random.integers(4)).round(random.choice([0, 3, 17]))
    table = pd.DataFrame(values, days("2024-01-01", 25).strftime("%d/%m/%Y %H:%M"), [*"abc"])
    lines = table.to_csv(sep=separator, decimal=mark, index_label="time").splitlines()
    row = int(random.integers(150, 450))
    start = lines[row].rpartition(separator)[0] + separator
    odd = ["", "n/a", "1.234", "1,234", "1.5", " 7 ", "x", "TRUE", "inf", '"2"', '"2', "−3"]
    lines[row] = [start + each for each in odd + [f"1{separator}2", "1\n", "1\nRemark"]][seed % 15]
    (tmp_path / "long.csv").write_text("\n".join(["Meter", "", *lines, "Total"]), "utf-8")

    def outcome():
        with warnings.catch_warnings(action="ignore"):
            try:
                series = op.read_profiles(tmp_path / "long.csv", fill_gaps=1)
            except op.InputError as error:
                return [(fault.row, fault.column) for fault in error.faults]
        return series.time.tolist(), series.values.tolist()

    quick = outcome()
    monkeypatch.setattr("openpoint.io.series.layout.sample_of", lambda text: None)
    assert quick == outcome()


@pytest.mark.parametrize("absent", [2, 3, 24])
def test_an_hour_ending_that_spring_leaves_out_may_have_any_usual_number(tmp_path, absent):
    hours = [(day, hour) for day in (9, 10, 11) for hour in range(1, 25)]
    hours.remove((10, absent))
    rows = [f"2024-03-{day:02},{hour},{row / 100}" for row, (day, hour) in enumerate(hours)]
    (path := tmp_path / "load.csv").write_text("\n".join(["Date,HR,load", *rows]), "utf-8")
    found = op.read_profiles(path, timezone="America/Los_Angeles")
    assert found.clock_h[24:28].tolist() == [0, 1, 3, 4]
    assert found.elapsed_h.tolist() == list(range(71))
    assert found.values[0] == pytest.approx(found.elapsed_h / 100)


def test_an_ambiguous_date_is_not_hidden_by_the_faults_of_its_wrong_reading(tmp_path):
    """Read day first, 3/11 is the day on which the clocks go back, and lacks an hour."""
    rows = [f"3/{day}/2024,{hour},0.5" for day in (9, 10, 11) for hour in range(1, 25)]
    rows.remove("3/10/2024,3,0.5")
    (path := tmp_path / "load.csv").write_text("\n".join(["Date,HR,load", *rows]), "utf-8")
    with pytest.raises(op.InputError, match="'3/9/2024' is ambiguous") as refusal:
        op.read_profiles(path, timezone="America/Los_Angeles")
    assert len(refusal.value.faults) == 1
    found = op.read_profiles(path, timezone="America/Los_Angeles", day_first=False)
    assert found.elapsed_h.tolist() == list(range(71))
