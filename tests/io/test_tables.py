import csv
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import random_network

import openpoint as op
from openpoint.model.columns import TABLES

BUSES = [
    ["bus", "base_kv", "p_kw", "q_kvar", "source_v_pu"],
    ["007", 12.66, 0, 0, 1.02],
    [7, 12.66, 1234.5, 60, ""],
    ["Süd 3", 12.66, 90, -40.25, ""],
]
BRANCHES = [
    ["branch", "from_bus", "to_bus", "r_ohm", "x_ohm", "closed"],
    ["a", "007", 7, 0.0922, 1.047, True],
    ["b", 7, "Süd 3", 0.493, 0.25, True],
    ["NA", "Süd 3", "007", 2, 2, False],
]
CLEAN = op.Network(*(pd.DataFrame(rows[1:], columns=rows[0]) for rows in (BUSES, BRANCHES)))


def assert_same(net, other):
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(net, table), getattr(other, table), check_exact=True)


def write(folder, buses=BUSES, branches=BRANCHES, encoding="utf-8", **options):
    for name, rows in (("buses", buses), ("branches", branches)):
        text = io.StringIO()
        csv.writer(text, **options).writerows(rows)
        (folder / f"{name}.csv").write_bytes(text.getvalue().encode(encoding))
    return folder


def as_saved(rows, random, decimal):
    """The same table with a random choice of the habits that people and spreadsheets have."""
    words = [("1", "0"), ("yes", "no"), ("TRUE", "FALSE"), ("closed", "Open")][random.integers(4)]
    case, pad = [str.lower, str.upper, str.title][random.integers(3)], " " * random.integers(2)

    def cell(value):
        if isinstance(value, bool):
            return words[not value]
        return (
            str(value).replace(".", decimal) if isinstance(value, float) else f"{pad}{value}{pad}"
        )

    order = random.permutation(len(rows[0]))
    table = [[f"{pad}{case(rows[0][i])}{pad}" for i in order]]
    for row in rows[1:]:
        table += [[cell(row[i]) for i in order]] + [[], [""] * len(row)][: random.integers(3)]
    return [["Feeder 7, as of May; draft"], []][: random.integers(3)] + table


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_habits_reads_as_the_clean_file(tmp_path, seed):
    random = np.random.default_rng(seed)
    decimal = random.choice([".", ","])
    tables = [as_saved(rows, random, decimal) for rows in (BUSES, BRANCHES)]
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
    options = {
        "delimiter": str(random.choice(list(",;\t"))),
        "lineterminator": random.choice(["\n", "\r\n", "\r"]),
    }
    assert_same(op.read_network(write(tmp_path, *tables, encoding, **options)), CLEAN)


@pytest.mark.parametrize("seed", range(6))
def test_a_workbook_with_those_habits(tmp_path, seed):
    workbook = openpyxl.Workbook()
    for name, rows in (("Buses", BUSES), (" branches", BRANCHES)):
        sheet = workbook.create_sheet(name)
        for row in as_saved(rows, np.random.default_rng(seed), ",") if seed else rows:
            sheet.append(row)
    workbook.save(tmp_path / "net.xlsx")
    assert_same(op.read_network(tmp_path / "net.xlsx"), CLEAN)


def changed(rows, row, column, value):
    rows = [list(each) for each in rows]
    rows[row][column] = value
    return rows


def test_an_ambiguous_number_is_named_and_can_be_settled(tmp_path):
    buses = [BUSES[0], ["007", 11, 0, 0, 1], [7, 11, "1.234", 0, ""], ["Süd 3", 11, 5, 0, ""]]
    write(
        tmp_path,
        buses,
        [[str(c).replace(".", ",") for c in row] for row in BRANCHES],
        delimiter=";",
    )
    with pytest.raises(op.InputError, match="row 3, column p_kw: '1.234' is ambiguous"):
        op.read_network(tmp_path)
    assert op.read_network(tmp_path, decimal=",").buses.p_kw[7] == 1234


@pytest.mark.parametrize("spelling", ["1,234.5", "1 234.5", "1'234.5", "1.2345E+03", "1.234,5"])
def test_grouped_digits(tmp_path, spelling):
    assert_same(op.read_network(write(tmp_path, changed(BUSES, 2, 2, spelling))), CLEAN)


@pytest.mark.parametrize(("label", "encoding"), [("Южная", "cp1251"), ("Plzeň", "cp1250")])
def test_an_ambiguous_code_page_is_named_and_can_be_settled(tmp_path, label, encoding):
    tables = [
        [[label if c == "Süd 3" else c for c in row] for row in rows] for rows in (BUSES, BRANCHES)
    ]
    write(tmp_path, *tables, encoding)
    with pytest.raises(op.InputError, match="row 4.*code page"):
        op.read_network(tmp_path)
    assert label in op.read_network(tmp_path, encoding=encoding).bus_labels


@pytest.mark.parametrize(
    ("branches", "words"),
    [
        (
            [[*row, extra] for row, extra in zip(BRANCHES, ["swichable", 1, 1, 0], strict=True)],
            "Did you mean 'switchable'",
        ),
        (
            [[*row, extra] for row, extra in zip(BRANCHES, ["max_ka", 1, 1, 1], strict=True)],
            "Did you mean 'max_a'",
        ),
        ([[*row, row[3]] for row in BRANCHES], "column r_ohm: the column appears twice"),
        ([*BRANCHES, ["c", 7, "007", 0, 5, 1, 1]], "row 5: the row has 7 cells"),
        ([row[:-1] for row in BRANCHES], "column closed: the column is missing"),
        (changed(BRANCHES, 2, 3, ""), "row 3, column r_ohm: the cell is empty"),
        (changed(BRANCHES, 2, 3, "inf"), "not a finite number"),
        (changed(BRANCHES, 2, 3, "1_0"), "not a finite number"),
        (changed(BRANCHES, 2, 2, 7), "joins bus '7' to itself"),
        ([["just a note"]], "found no header"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, branches, words):
    with pytest.raises(op.InputError, match=words):
        op.read_network(write(tmp_path, branches=branches))


def test_a_column_of_the_users_own_is_ignored_aloud(tmp_path):
    with pytest.warns(UserWarning, match="'Owner' are not used"):
        net = op.read_network(write(tmp_path, [[*row, "Owner"] for row in BUSES]))
    assert_same(net, CLEAN)


def test_a_misnamed_table_is_not_dropped(tmp_path):
    (write(tmp_path) / "generator.csv").write_text("generator,bus,p_kw\ng,7,100\n", "utf-8")
    with pytest.raises(op.InputError, match="Rename 'generator'"):
        op.read_network(tmp_path)


@pytest.mark.parametrize("seed", range(60))
def test_damaged_files_give_a_network_or_an_input_error(tmp_path, seed):
    random = np.random.default_rng(seed)
    path = tmp_path / ("net.xlsx" if seed % 4 == 0 else "net")
    op.write_network(random_network(seed, rich=True), path)
    target = path if path.is_file() else path / "branches.csv"
    data = bytearray(target.read_bytes())
    for place in random.integers(len(data), size=3):
        data[place] = random.choice(list(b'",;\n\0-.e\xff '))
    target.write_bytes(data[: random.choice([len(data), len(data) // 2])])
    try:
        assert len(op.read_network(path).buses) == 9
    except op.InputError as error:
        assert all(str(tmp_path) in fault.file for fault in error.faults)


def test_a_workbook_that_unpacks_to_far_more_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 40_000_000)
    with pytest.raises(op.InputError, match="unpacks to 38 MB"):
        op.read_network(tmp_path / "big.xlsx")


def test_a_formula_with_no_saved_value_is_not_an_empty_cell(tmp_path):
    op.write_network(CLEAN.constrained(max_a=100), tmp_path / "net.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "net.xlsx")
    workbook["branches"]["G2"] = "=50*2"
    workbook.save(tmp_path / "net.xlsx")
    with pytest.raises(op.InputError, match="row 2, column G: the formula"):
        op.read_network(tmp_path / "net.xlsx")


@pytest.mark.parametrize("name", ["net", "net.xlsx"])
@pytest.mark.parametrize("seed", range(4))
def test_what_is_written_reads_back_the_same(tmp_path, name, seed):
    labels = dict(enumerate(["=1+1", "'=x", "-5 kV", "007", 'a,"b"', "<b>$x$", "@東", -3, 10**17]))
    net = random_network(seed, rich=True).constrained(v_min_pu=0.9, out_of_service=[9])
    branches = net.branches.assign(
        from_bus=net.branches.from_bus.map(labels), to_bus=net.branches.to_bus.map(labels)
    )
    loads = [{"load": "+1", "bus": "007", "p_kw": 1.234}]
    net = op.Network(
        net.buses.rename(index=labels), branches, net.generators.assign(bus="=1+1"), loads
    )
    op.write_network(net, tmp_path / name)
    assert_same(op.read_network(tmp_path / name), net)
    if name == "net":
        cells = [
            row[0]
            for row in csv.reader((tmp_path / "net/buses.csv").read_text("utf-8").splitlines())
        ]
        assert cells[1:4] == ["'=1+1", "''=x", "'-5 kV"]
    else:
        assert openpyxl.load_workbook(tmp_path / name)["buses"]["A2"].data_type == "s"
    op.write_network(CLEAN, tmp_path / name)
    assert_same(op.read_network(tmp_path / name), CLEAN)


def test_the_template_never_replaces_a_file(tmp_path):
    op.write_template(tmp_path / "new.xlsx")
    assert len(op.read_profiles(tmp_path / "new.xlsx")) == 24
    with pytest.raises(op.InputError, match="exists already"):
        op.write_template(tmp_path / "new.xlsx")


def test_an_unknown_name_suggests_a_bundled_one():
    with pytest.raises(op.InputError, match="Did you mean 'baranwu33'"):
        op.read_network("baranwu3")


def test_an_unknown_bus_is_not_reported_as_an_island_too(tmp_path):
    with pytest.raises(op.InputError) as raised:
        op.read_network(write(tmp_path, branches=changed(BRANCHES[:3], 1, 1, "07")))
    assert [fault.problem for fault in raised.value.faults] == ["unknown bus '07'"]


@pytest.mark.parametrize("name", ["net", "net.xlsx"])
def test_too_many_rows_are_refused_before_they_are_checked(tmp_path, monkeypatch, name):
    op.write_network(op.read_network("zhang118"), tmp_path / name)
    monkeypatch.setattr("openpoint.io.tables.network.MAX_BUSES", 60)
    if name.endswith("xlsx"):  # and before they are even parsed
        monkeypatch.setattr("openpoint.io.tables.network.MAX_ROWS", 60)
        monkeypatch.delattr("openpoint.io.tables.workbook.Workbook._rows")
    with pytest.raises(op.InputError, match="buses.*exceeds the limit of 60 rows"):
        op.read_network(tmp_path / name)


def as_workbook(path, buses=BUSES, branches=BRANCHES, merged=()):
    workbook = openpyxl.Workbook()
    for name, rows in (("buses", buses), ("branches", branches)):
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cells in merged:
        workbook["buses"].merge_cells(cells)
    workbook.save(path / "net.xlsx")
    return path / "net.xlsx"


def test_merged_cells_hold_their_value_in_every_row(tmp_path):
    extra = [["profile", "v_min_pu"], ["", ""], ["homes", 0.95], ["", ""]]
    buses = [["Feeder 7"], *(row + more for row, more in zip(BUSES, extra, strict=True))]
    merged = ["A1:G1", "B3:B5", "F4:F5", "G4:G9"]
    net = op.read_network(as_workbook(tmp_path, buses, merged=merged))
    assert net.buses.profile.tolist() == ["", "homes", "homes"]
    assert net.buses.v_min_pu.tolist()[1:] == [0.95, 0.95]
    assert net.buses.base_kv.tolist() == [12.66] * 3


def with_saved_values(path, *values):
    """Give a workbook's formulas these saved values, in order."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    left = iter(values)
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(
                name, re.sub(r"</f><v ?(/>|></v>)", lambda _: f"</f><v>{next(left)}</v>", xml)
            )
    return path


def test_placeholders_are_refused_once_but_computed_formulas_are_read(tmp_path):
    tables = changed(BUSES, 2, 3, "=30*2"), changed(BRANCHES, 3, 3, "=1+1")
    with pytest.raises(op.InputError, match="placeholder.*recalculate it.*save") as raised:
        op.read_network(with_saved_values(as_workbook(tmp_path, *tables), 0, 0))
    assert len(raised.value.faults) == 1
    assert_same(op.read_network(with_saved_values(as_workbook(tmp_path, *tables), 60, 2)), CLEAN)


@pytest.mark.parametrize("save", [write, as_workbook])
def test_units_and_totals_read_as_the_clean_file(tmp_path, save):
    buses = [BUSES[0], ["", "kV", "[kW]", "kVAr", "p.u."], *BUSES[1:], ["Total", "", "=SUM(C3:C5)"]]
    branches = [BRANCHES[0], ["-", "-", "-", "Ω", "(ohms)", "1/0"], *BRANCHES[1:]]
    with pytest.warns(UserWarning, match="total in row 6 is left out"):
        assert_same(op.read_network(save(tmp_path, buses, branches)), CLEAN)
    with pytest.raises(op.InputError, match="column p_kw: the unit 'MW'.* contradicts"):
        op.read_network(save(tmp_path, changed(buses[:-1], 1, 2, "MW"), branches))


def test_a_bus_called_total_is_a_bus(tmp_path):
    tables = [
        [["Total" if c == "Süd 3" else c for c in row] for row in t] for t in (BUSES, BRANCHES)
    ]
    assert op.read_network(write(tmp_path, *tables)).buses.p_kw["Total"] == 90
    with pytest.warns(UserWarning, match="total in row 5"):
        summed = op.read_network(write(tmp_path, [*BUSES, ["Sum", 37.98, 1324.5, 19.75, 1.02]]))
    assert_same(summed, CLEAN)


def test_another_letter_case_is_read_only_where_one_bus_fits(tmp_path):
    branches = changed(BRANCHES, 2, 2, "SÜD 3")
    with pytest.warns(UserWarning, match="'SÜD 3' as 'Süd 3'"):
        assert_same(op.read_network(write(tmp_path, branches=branches)), CLEAN)
    buses, link = [*BUSES, ["süd 3", 12.66, 1, 1, ""]], ["c", "Süd 3", "süd 3", 1, 1, 1]
    assert len(op.read_network(write(tmp_path, buses, [*BRANCHES, link])).buses) == 4
    with pytest.raises(op.InputError, match="unknown bus 'SÜD 3'"):
        op.read_network(write(tmp_path, buses, [*branches, link]))


def test_a_wrong_column_is_one_fault(tmp_path):
    net = op.read_network("zhang118")
    op.write_network(net, tmp_path)
    net.branches.assign(r_ohm="Cu 95").to_csv(tmp_path / "branches.csv")
    with pytest.raises(op.InputError, match="'Cu 95'.*likewise in every other row") as raised:
        op.read_network(tmp_path)
    assert len(raised.value.faults) == 1


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["kv_unknown", 0, "maybe", 0], "row 3 'maybe' is not a state"),
        (["customer", 1, 2, 3], "its name is not 'customers'"),
        (["customers", 1, "Smith farm", 3], "row 3 'Smith farm' is not a finite number"),
        (["customers", 1, "1,234", 3], "row 3 '1,234' is ambiguous"),
    ],
)
def test_a_column_on_faults_never_keeps_a_file_from_opening(tmp_path, cells, words):
    buses = [[*row, cell] for row, cell in zip(BUSES, cells, strict=True)]
    with pytest.warns(UserWarning, match=words):
        assert_same(op.read_network(write(tmp_path, buses)), CLEAN)
