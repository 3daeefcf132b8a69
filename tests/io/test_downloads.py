"""Made-up values, in the layouts of the public downloads."""

import numpy as np
import pandas as pd
import pytest

import openpoint as op
from openpoint.study.case import Case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BERLIN = "Europe/Berlin"
DAYS = ["2024-03-31", "2024-10-27", "2024-02-01"]  # of 23 and 25 hours, and one that reads two ways


def local(day, step="h", days=1, zone=BERLIN):
    end = pd.Timestamp(day) + pd.Timedelta(days=days)
    return pd.date_range(day, end, freq=step, tz=zone, inclusive="left")


def value(time):
    """It tells the instant, so a series that is misplaced shows."""
    since = (time - pd.Timestamp("2024-01-01", tz="UTC")) / pd.Timedelta(hours=1)
    return np.asarray(since % 1000 + 10)


def steps(time):
    return zip(time, time.shift(1), value(time), strict=True)


def entsoe_old(time, header='"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"'):
    rest = ',"EUR"' if "Currency" in header else ',"1"'
    rows = []
    for start, end, price in steps(time):
        if start.hour == 3 and start.minute == 0 and f"{start:%m-%d}" == "03-31":
            rows.append('"31.03.2024 02:00 - 31.03.2024 03:00","",""')
        end = start.tz_localize(None) + (end - start)
        rows.append(f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{price}"{rest}')
    return [header, *rows]


def entsoe_new(time):
    def stamp(t):
        return f"{t:%d/%m/%Y %H:%M:%S}" + (f" ({t:%Z})" if t.hour in (1, 2, 3) else "")

    return [
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
        '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"',
        *(
            f'"{stamp(a)} - {stamp(b)}","BZN|XX","Without Sequence","{price}","",""'
            for a, b, price in steps(time)
        ),
    ]


def entsoe_py(time):
    return pd.Series(value(time), time).to_csv().splitlines()


def nord_pool(time):
    return [
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)",
        *(f"{a:%d.%m.%Y %H:%M:%S};{b:%d.%m.%Y %H:%M:%S};{price}" for a, b, price in steps(time)),
    ]


def elspot(time):
    rows = [
        f"{a:%d-%m-%Y};{a.hour:02}\xa0-\xa0{(a.hour + 1) % 24:02};1,5;{price:.2f};".replace(
            ".", ","
        )
        for a, _, price in steps(time)
    ]
    if len(rows) == 23:
        rows.insert(2, "31-03-2024;02\xa0-\xa003;;;")
    return [
        "Elspot Prices in DKK/MWh;;;;",
        "Data was last updated 31-12-2024;;;;",
        ";Hours;SYS;DK1;FRE",
        *rows,
    ]


def energinet(time):
    rows = [
        f"{a.tz_convert(None):%F %R};{a:%F %R};{area};7;{price + more:.6f}".replace(".", ",")
        for a, _, price in steps(time)
        for area, more in (("DK1", 0), ("DK2", 0.25))
    ]
    return ["HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR", *rows[::-1]]


def pvgis(time):
    time = time.tz_convert("UTC")
    return [
        "Latitude (decimal degrees):\t48.000",
        "Radiation database:\tPVGIS-SARAH3",
        "",
        "Nominal power of the PV system (c-Si) (kWp):\t1.0",
        "time,P,G(i),H_sun,T2m,WS10m,Int",
        *(f"{a:%Y%m%d:%H}10,{watts},0.0,0.0,15.0,3.1,0.0" for a, _, watts in steps(time)),
        "",
        "P: PV system power (W)",
        "Int: 1 means solar radiation values are reconstructed",
        "PVGIS (c) European Union, 2001-2024",
    ]


def ninja(time, kind="Solar PV"):
    return [
        f"# Renewables.ninja {kind} (Point API) - 48.000, 11.000 - Version: 1.3",
        f"# Units: time in UTC, local_time in {time.tz}, electricity in kW",
        '# {"units": {"time": "UTC", "electricity": "kW"}, "params": {"lat": "48.0", "tilt": 35}}',
        "time,local_time,electricity",
        *(
            f"{a.tz_convert(None):%Y-%m-%d %H:%M},{a:%Y-%m-%d %H:%M},{kw}"
            for a, _, kw in steps(time)
        ),
    ]


def national_load(time):
    header = '"Time (CET/CEST)","Actual Total Load [MW] - XX","Day-ahead Total Load Forecast [MW]"'
    return entsoe_old(time, header)


@pytest.fixture
def save(tmp_path):
    def write(name, lines):
        (tmp_path / f"{name}.csv").write_text("\n".join(lines), "utf-8")
        return str(tmp_path / f"{name}.csv")

    return write


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize(
    ("layout", "step", "options"),
    [
        (entsoe_old, "h", {}),
        (entsoe_new, "15min", {}),
        (entsoe_py, "h", {}),
        (nord_pool, "15min", {}),
        (elspot, "h", {"columns": ["DK1"]}),
        (energinet, "h", {"rows": {"PriceArea": "DK1"}}),
    ],
)
def test_prices_as_downloaded(save, layout, step, options, day):
    time = local(day, step)
    prices = op.read_profiles(save("prices", layout(time)), **options)
    assert prices.time.tolist() == time.tz_localize(None).tolist()
    assert prices.price_per_mwh.tolist() == value(time).tolist()
    assert set(prices.duration_h) == {pd.Timedelta(time.freq) / pd.Timedelta(hours=1)}


@pytest.mark.parametrize(
    ("layout", "advice"),
    [(elspot, r'several prices.*columns=\["SYS"\]'), (energinet, 'rows={"PriceArea": "DK1"}')],
)
def test_a_choice_among_areas_is_the_users(save, layout, advice):
    with pytest.raises(op.InputError, match=advice) as raised:
        op.read_profiles(save("prices", layout(local(DAYS[2]))))
    assert len(raised.value.faults) == 1


def test_hours_that_turn_into_quarters(save):
    hours, quarters = local("2024-09-30"), local("2024-10-01", "15min")
    prices = op.read_profiles(save("prices", entsoe_new(hours) + entsoe_new(quarters)[1:]))
    assert prices.duration_h.tolist() == [1] * 24 + [0.25] * 96


def test_a_meter_export_says_what_to_do_and_that_works(save):
    ends = local("2024-10-14", "30min").shift(1)
    lines = [
        f"X,{kwh},Active {way} (kWh),{end:%d-%m-%Y %H:%M}"
        for end in ends[::-1]
        for way, kwh in (("Export", 0), ("Import", 0.2))
    ]
    path = save("meter", ["MPRN,Read Value,Read Type,Read Date and End Time", *lines])
    with pytest.raises(op.InputError, match='rows={"Read Type": "Active Import'):
        op.read_profiles(path)
    net = op.read_network("baranwu33").with_profiles("Read Value")
    options = {"rows": {"Read Type": "Active Import (kWh)"}, "units": {"Read Value": "kWh"}}
    day = op.read_profiles(path, network=net, **options)
    assert day.clock_h.tolist() == (np.arange(48) / 2).tolist()
    assert op.load_flow(net, day).load_kw.sum(axis=1).tolist() == pytest.approx([0.4] * 48)


def test_missing_values_are_trimmed_at_the_ends_and_filled_only_if_asked(save):
    time = local(DAYS[2])
    lines = national_load(time)
    for row, mark in ((5, "N/A"), (6, "n/e"), (24, "-")):
        lines[row] = lines[row].replace(str(value(time)[row - 1]), mark)
    with pytest.raises(op.InputError, match="row 6.*'N/A'.*fill_gaps=2"):
        op.read_profiles(save("load", lines))
    with pytest.warns(UserWarning, match="2 of the values .* are interpolated"):
        load = op.read_profiles(save("load", lines), fill_gaps=2)
    assert load.values[0].tolist() == value(time)[:-1].tolist()


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("sun", [pvgis, ninja])
def test_three_files_meet_at_the_same_instants(save, day, sun):
    time = local(day)
    longer = local(pd.Timestamp(day) - pd.Timedelta(days=1), days=3)
    files = [save("sun", sun(longer)), save("prices", entsoe_old(time))]
    files.append(
        save(
            "load",
            pd.Series(value(local(day, "15min")), local(day, "15min"), name="Actual Load")
            .to_csv()
            .splitlines(),
        )
    )
    with pytest.warns(UserWarning, match="load is averaged over steps of 60 minutes"):
        joined = op.read_profiles(files)
    assert joined.time.tolist() == time.tz_localize(None).tolist()
    assert joined.values[0].tolist() == joined.price_per_mwh.tolist() == value(time).tolist()
    assert joined.table["Actual Load"].tolist() == pytest.approx(value(time) + 0.375)


@pytest.mark.parametrize("seed", range(12))
def test_a_join_agrees_with_pandas(seed):
    random = np.random.default_rng(seed)
    series = []
    for name, step in zip(
        "abc", ["h", *random.choice(["5min", "15min", "30min", "h"], 2)], strict=True
    ):
        zone = random.choice(["UTC", BERLIN, "America/New_York"])
        time = local(f"2024-10-{random.integers(24, 27)}", step, 5, str(zone))
        series.append(pd.Series(random.random(len(time)), time, name=name))
    hourly = [each.tz_convert("UTC").resample("h").mean() for each in series]
    expected = pd.concat(hourly, axis=1, join="inner").tz_convert(BERLIN)
    joined = op.read_profiles(series, timezone=BERLIN)
    assert joined.time.tolist() == expected.index.tz_localize(None).tolist()
    assert pytest.approx(expected.to_numpy()) == joined.values.T


def test_a_time_zone_in_doubt_is_asked_for(save):
    time = local("2024-06-14")
    own = pd.Series(value(time), time.tz_localize(None), name="load")
    files = [own, save("sun", pvgis(time))]
    with pytest.raises(op.InputError, match="time zone of load is in doubt"):
        op.read_profiles(files)
    joined = op.read_profiles(files, timezone=BERLIN).table
    assert joined.P.tolist() == joined["load"].tolist() == value(time).tolist()


def test_clocks_without_a_zone_join_only_if_they_change_alike():
    def series(name, time):
        return pd.Series(time.hour, time.tz_localize(None), name=name)

    spring, later = series("a", local("2024-03-30", days=5)), series("b", local("2024-04-02"))
    assert op.read_profiles([spring, later]).values.tolist() == [list(range(24))] * 2
    winter_time = series("b", local("2024-03-30", days=5, zone=None))
    with pytest.raises(op.InputError, match="time zone is in doubt"):
        op.read_profiles([spring, winter_time])
    with pytest.raises(op.InputError, match="do not follow the clock changes"):
        op.read_profiles([spring, winter_time], timezone=BERLIN)


def test_another_year_is_moved_only_if_asked(save):
    then, now = local("2019-06-10", days=9), local("2024-06-14")
    files = [save("sun", pvgis(then)), save("prices", entsoe_old(now))]
    with pytest.raises(op.InputError, match="do not overlap: sun runs from 2019.*year=2024"):
        op.read_profiles(files)
    with pytest.warns(UserWarning, match="sun is moved from 2019 to 2024"):
        joined = op.read_profiles(files, year=2024)
    assert joined.table.P.tolist() == value(local("2019-06-14")).tolist()


def test_files_that_follow_each_other_are_one_series_and_a_shared_name_is_told_apart(save):
    files = [save(day, entsoe_old(local(day))) for day in ("2024-01-01", "2023-12-31")]
    time = local("2023-12-31", days=2)
    files += [save("roof", ninja(time)), save("hill", ninja(time, "Wind"))]
    joined = op.read_profiles(files)
    assert joined.price_per_mwh.tolist() == value(time).tolist()
    assert [(name, joined.kinds[name]) for name in joined.names] == [
        ("roof electricity", "pv"),
        ("hill electricity", "wind"),
    ]


def test_the_book_takes_three_downloads_as_they_are(save):
    time = local("2024-06-14")
    files = [save("a", national_load(time)), save("b", pvgis(time)), save("c", entsoe_old(time))]
    generators = [{"bus": 18, "p_kw": 300, "profile": "pv"}]
    given = {"network": "baranwu33", "profiles": files, "generators": generators}
    case = Case(given | {"year_profiles": None})
    shape = value(time) / value(time).max()
    drawn = op.load_flow(case.net, case.day).load_kw.sum(axis=1)
    assert drawn.tolist() == pytest.approx(3715 * shape)
    assert case.day.table[case.net.generators.profile.iloc[0]].tolist() == pytest.approx(shape)
    assert "its peak the nominal power" in " ".join(case.notes)
    assert case.year.table.P.min() == 0  # the borrowed year knows that it is the sun

    in_kw = Case(given | {"read_options": {"units": {"actual total load": "kW"}}})
    drawn = op.load_flow(in_kw.net, in_kw.day).load_kw.sum(axis=1)
    assert drawn.tolist() == pytest.approx(value(time))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"units": {"laod": "peak"}}, "Did you mean 'load'"),
        ({"units": {"load": "furlongs"}}, "unknown unit"),
        ({"units": {"load": "MW"}}, "Give network too"),
        ({"units": "MW"}, "must be a mapping"),
        ({"timezone": "Berlin"}, "unknown timezone"),
        ({"columns": ["sun"]}, "no column"),
    ],
)
def test_a_bad_option_is_refused(options, words):
    with pytest.raises(op.InputError, match=words):
        op.read_profiles(pd.DataFrame({"hour": [1, 2], "load": [2, 3]}), **options)
