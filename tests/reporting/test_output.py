import csv
import json
import os
import stat

import openpyxl
import pytest

from pyomo_alp.errors import OptionError
from pyomo_alp.reporting.files import replacing
from tests.reporting import samples

FORMULAS = ("=1+1", "+SUM(A1)", "-2+3", "@cmd", "\t=1", "\r=1")


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_a_csv_file_holds_the_table_to_the_last_digit(tmp_path):
    front = samples.front(("Größe", "a,b"))
    front.save(tmp_path / "front.csv")
    header, *rows = read_csv(tmp_path / "front.csv")
    assert header == ["design", "Größe", "a,b", "x"]
    assert [list(map(float, row[1:])) for row in rows] == front.view.table.to_numpy().tolist()


def test_a_solve_is_one_csv_table_in_which_negative_numbers_stay_numbers(tmp_path):
    samples.solve().save(tmp_path / "solve.csv")
    rows = read_csv(tmp_path / "solve.csv")
    assert rows[:2] == [["kind", "name", "value"], ["result", "status", "optimal"]]
    assert [row[1:] for row in rows if row[0] == "variable"] == [["span", "-1.5"], ["rise", ""], ["mass", str(1 / 3)]]


def test_names_that_look_like_formulas_stay_text_in_csv(tmp_path):
    samples.front(FORMULAS).save(tmp_path / "front.csv")
    assert read_csv(tmp_path / "front.csv")[0][1:-1] == ["'=1+1", "'+SUM(A1)", "'-2+3", "'@cmd", "'\t=1", "'\n=1"]
    samples.comparison(FORMULAS[:3]).save(tmp_path / "solvers.csv")
    assert [row[0] for row in read_csv(tmp_path / "solvers.csv")[1:]] == ["'=1+1", "'+SUM(A1)", "'-2+3"]


def test_names_that_look_like_formulas_stay_text_in_excel(tmp_path):
    samples.solve(("=1+1", "#N/A", "bell\a")).save(tmp_path / "solve.xlsx")
    book = openpyxl.load_workbook(tmp_path / "solve.xlsx")
    assert [cell.value for cell in book["variables"]["A"]] == ["name", "=1+1", "#N/A", "bell\ufffd"]
    assert book["variables"]["B2"].value == -1.5
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "b", "inlineStr"}


def test_json_is_strict_and_has_a_version(tmp_path):
    samples.solve().save(tmp_path / "solve.json")
    document = json.loads((tmp_path / "solve.json").read_text(), parse_constant=pytest.fail)
    assert (document["version"], document["kind"], document["summary"]["status"]) == (1, "solve", "optimal")
    assert document["variables"][1] == {"name": "rise", "value": None, "lower": None}
    assert document["deviation"] == [{"priority": 1, "Z": 0}, {"priority": 2, "Z": 0.5}]


def test_a_column_may_have_the_name_of_the_row_label(tmp_path):
    samples.front(("design", "drag")).save(tmp_path / "front.csv")
    assert read_csv(tmp_path / "front.csv")[0] == ["design_", "design", "drag", "x"]


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(OptionError, match=r"\.csv, \.json"):
        samples.front().save(tmp_path / "front.pdf")


@pytest.mark.parametrize("ending", ["csv", "json", "xlsx", "html"])
def test_a_write_that_fails_half_way_leaves_the_old_file(tmp_path, ending):
    resource = pytest.importorskip("resource")
    path, front = tmp_path / f"front.{ending}", samples.front()
    front.save(path)  # also imports what is needed, while files may still grow
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            front.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", [path.name])


def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    with replacing(link) as temporary:
        temporary.write_text("new")
        assert real.read_text() == "old"
    assert (link.is_symlink(), real.read_text(), stat.S_IMODE(real.stat().st_mode)) == (True, "new", 0o640)


def test_a_missing_folder_is_named_rather_than_the_temporary_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"folder.*front\.csv"):
        samples.front().save(tmp_path / "absent" / "front.csv")
