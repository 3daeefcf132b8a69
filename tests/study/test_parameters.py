import json
from pathlib import Path

import pytest

from openpoint import InputError
from openpoint.publish.sweep import read_grid
from openpoint.study.parameters import KINDS, beside, checked, defaults_of
from openpoint.study.project import Project

CHAPTERS = Project.find().chapters()


@pytest.mark.parametrize(
    ("name", "given", "value"),
    [
        ("locked", "[7, 007, Süd 3]", [7, "007", "Süd 3"]),
        ("locked", "7,9", [7, 9]),
        ("locked", 7, [7]),
        ("locked", "[]", []),
        ("spread", "false", False),
        ("spread", "Yes", True),
        ("error", "1e-1", 0.1),
        ("samples", "1e3", 1000),
        ("hour", "None", None),
        ("network", "007", "007"),
        ("load_profiles", '{"*": homes, 24: no}', {"*": "homes", 24: "no"}),
        ("generators", "[{bus: 5, p_kw: 1e3}]", [{"bus": 5, "p_kw": 1000}]),
    ],
)
def test_text_arrives_as_its_kind(name, given, value):
    read = checked({name: given}, KINDS)[name]
    assert read == value
    assert type(read) is type(value)
    assert checked({name: read}, KINDS)[name] == read


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("reduction", "26"),
        ("reduction", "nan"),
        ("hour", "0"),
        ("hour", "1.5"),
        ("hour", True),
        ("spread", "maybe"),
        ("method", "papr"),
        ("buses", "[]"),
        ("locked", "[7"),
        ("generators", "[{bus: 5}]"),
        ("read_options", "{decimals: x}"),
        ("load_profiles", "{1: a, 1: b}"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, given):
    with pytest.raises(InputError, match=name):
        checked({name: given}, KINDS)


def test_a_slip_in_the_parameters_cell_itself_is_caught_but_a_new_name_is_welcome():
    with pytest.raises(InputError, match="Did you mean 'reduction'"):
        checked({"reducton": 0.1}, {"reducton": 0.1})
    assert checked({"panel_count": "4"}, {"panel_count": 2}) == {"panel_count": 4}


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_notebook_is_clean_and_documents_its_parameters(name):
    import papermill

    declared, seen = defaults_of(CHAPTERS[name]), papermill.inspect_notebook(CHAPTERS[name])
    assert checked(declared, {"tolerance": 0.0} if name == "plain" else KINDS) == declared
    assert [key for key in declared if not seen[key]["help"]] == []
    assert [key for key in declared if seen[key]["inferred_type_name"] == "None"] == []
    assert not any(cell.get("outputs") for cell in json.loads(CHAPTERS[name].read_bytes())["cells"])


def test_profiles_may_be_several_and_a_comma_may_be_part_of_a_name(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    for name in ("a.csv", "b.csv", "[1] load, sun.csv"):
        (tmp_path / "study" / name).touch()
    monkeypatch.chdir(tmp_path)
    both = [str(Path("study", name)) for name in ("a.csv", "b.csv")]
    for given in ("a.csv,b.csv", "[a.csv, b.csv]", ["a.csv", "b.csv"]):
        assert beside(Path("study"), "profiles", given) == both
    whole = beside(Path("study"), "profiles", "[1] load, sun.csv")
    assert checked({"profiles": whole}, KINDS)["profiles"] == str(Path("study/[1] load, sun.csv"))
    assert checked({"year_profiles": ",".join(both)}, KINDS)["year_profiles"] == both
    Path("study/grid.yml").write_text(
        "- profiles: [a.csv, b.csv]\n- profiles: [[a.csv, b.csv]]\n", "utf-8"
    )
    assert [run["profiles"] for run in read_grid(Path("study/grid.yml"))] == [*both, both]


def test_a_name_that_the_chapters_took_later_stays_the_users_own():
    own = {"tariff": 0.12, "correction": 1.05, "fit": "linear", "increases": [1, 2]}
    assert checked(own, own) == own
    with pytest.raises(InputError, match="24 hours"):
        checked({"tariff": [0.12]}, {"tariff": None})
