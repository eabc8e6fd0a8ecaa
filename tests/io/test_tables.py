import datetime as dt
from dataclasses import replace
from types import MappingProxyType

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mmtr._inputs.label_text import label_text, match_labels
from mmtr._inputs.spelling import lookalikes
from mmtr._io.options import ReadOptions
from mmtr._io.study.assembly import read_study
from mmtr._io.tables.numbers import parse_number, parse_plain
from mmtr._utils.warnings import DataWarning

CLEAN = """\
groups,y,x1,x2
007,0.5,1,-2.25
7,1.125,3,4
NA,-1500.5,5,6e-3
Zoë,2,7,8
"""
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, fitted=None, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        if fitted is None:
            options = {"shape": (2,)} | options
        return read_study(path, ReadOptions(**options), fitted)

    return read


def assert_clean(data):
    assert data.groups.tolist() == ["007", "7", "NA", "Zoë"]
    assert data.y.tolist() == [0.5, 1.125, -1500.5, 2]
    assert data.X.tolist() == [[1, -2.25], [3, 4], [5, 0.006], [7, 8]]


VARIANTS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "no heading for row names": CLEAN.strip()
    .replace("\n", "\n#,")
    .replace("#", "{}")
    .format(*"abcd"),
    "decimal commas": GERMAN,
    "declared separator": "sep=;\r\n" + GERMAN,
    "thousands": GERMAN.replace("-1500", "\N{MINUS SIGN}1.500"),
    "quoted thousands": CLEAN.replace("-1500.5", '"-1,500.5"'),
    "title": "Study 4; visits, all sites\n\n" + CLEAN,
    "padded title": "Study 4,,,\nSaved,today,,\n,,,\n" + CLEAN,
    "title with quotes": '"Best" visits\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "header case": CLEAN.replace("groups,y,x1", " Groups ,Y\xa0, X1"),
    "padded cells": CLEAN.replace(",", " , ").replace("007", '"007"'),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "row names": "," + CLEAN.strip().replace("\n", "\n1,"),
    "other columns": "id," + CLEAN.strip().replace("\n", "\n1,"),
    "full-width digits": CLEAN.replace("125", "\uff11\uff12\uff15"),
    "cell of two lines": "note," + CLEAN.strip().replace("\n", '\n"a\nb",'),
    "decomposed accent": CLEAN.replace("ë", "e\u0308"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_tables_as_people_save_them(read, name):
    assert_clean(read(VARIANTS[name]))


def test_a_code_page_is_guessed_aloud(read):
    with pytest.warns(UserWarning, match=r"not UTF-8 \(line 5\).*--encoding"):
        assert_clean(read(CLEAN.encode("cp1252")))
    assert_clean(read(CLEAN.encode("cp850"), encoding="cp850"))


def test_one_label_in_two_encodings_is_one_group(read):
    row = "Zoë B,1,2,3\n"
    content = f"groups,y,a,b\n{row}".encode() + row.replace(" ", "\xa0").encode(
        "cp1252"
    )
    with pytest.warns(UserWarning, match="line 3"):
        assert read(content).groups.tolist() == ["Zoë B"] * 2


def test_a_row_of_totals_is_pointed_out(read):
    with pytest.warns(UserWarning, match="row 6 begins with 'Total:'"):
        read(CLEAN + "Total:,1,2,3\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "needs a header"),
        ("groups,y,x1,x2\n", "at least one row"),
        ("1,2,3,4\n5,6,7,8\n", "no header row"),
        (CLEAN.replace("1.125", ""), "column 'y', row 3: a value is missing"),
        (CLEAN.replace("6e-3", "NA"), "column 'x2', row 4: a value is missing"),
        (CLEAN.replace("007", " "), "column 'groups', row 2: a value is missing"),
        (CLEAN.replace("1.125", "1_000"), "'y', row 3: '1_000' is not a number"),
        (CLEAN.replace("1.125", "1e999"), "'y', row 3: the value is infinite"),
        (CLEAN.replace("1.125", "1,125"), "row 3 has 5 cells"),
        (CLEAN.replace("1.125,", ""), "row 3 has 3 cells"),
        (CLEAN.replace("1.125", '"1,25"'), "not a number with the decimal mark '.'"),
        (CLEAN.replace("NA", '"NA'), "row 4"),
        (CLEAN.replace("x2", "x1"), "'x1' appears more than once"),
        (CLEAN.replace("x2", "y"), "'y'.* more than once|several columns"),
        (CLEAN.replace("groups", "id"), "no column 'groups'; name one with --groups"),
        ("groups;y;x1;x2\na;1.234;1;2\n", "'1.234' may have.*--decimal"),
        ("groups\ty\tx1\tx2\na\t1,234\t1\t2\n", "'1,234' may have.*--decimal"),
        (b"PK\3\4\0\0\0\0" + bytes(range(128)), "is not text"),
    ],
)
def test_the_message_names_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_the_decimal_mark_can_be_given_or_seen_elsewhere(read):
    table = "groups;y;x1;x2\na;1.234;1;2\n"
    assert read(table, decimal="point").y == 1.234
    assert read(table, decimal="comma").y == 1234
    assert read(table.replace(";2", ";0,5")).y == 1234
    assert read(table.replace(";2", ";0.5")).y == 1.234


def test_drop_missing(read):
    data = read(CLEAN.replace("0.5,1", "0.5,").replace("NA", ""), drop_missing=True)
    assert (data.n_dropped, data.rows.tolist()) == (2, [1, 3])
    assert (data.y.tolist(), data.X.tolist()) == ([1.125, 2], [[3, 4], [7, 8]])


class TestOrderOfEntries:
    @staticmethod
    def table(names):
        return f"y,groups,{names.replace(' ', ',')}\n0,a,1,2,3,4,5,6\n"

    plain = table("p1 p2 p3 p4 p5 p6")
    by_rows, by_columns = ([[1, 2, 3], [4, 5, 6]], [[1, 3, 5], [2, 4, 6]])

    def test_given(self, read):
        assert_array_equal(
            read(self.plain, shape=(2, 3), order="rows").X[0], self.by_rows
        )
        data = read(self.plain, shape=(2, 3), order="columns", x="p1:p6")
        assert_array_equal(data.X[0], self.by_columns)

    def test_assumed_aloud(self, read):
        with pytest.warns(UserWarning, match="row by row"):
            assert_array_equal(read(self.plain, shape=(2, 3)).X[0], self.by_rows)

    def test_from_the_names(self, read):
        table = self.table("r1c1 r2c1 r1c2 r2c2 r1c3 r2c3")
        assert_array_equal(read(table, shape=(2, 3), x="r*").X[0], self.by_columns)
        with pytest.raises(ValueError, match="number a 2x3 matrix, not 3x2"):
            read(table, shape=(3, 2))

    def test_a_model_finds_its_columns_by_name(self, read):
        recipe = read(self.plain, shape=(2, 3), order="columns").recipe
        moved = "P6,p5,p4,p3,p2,p1\n6,5,4,3,2,1\n"
        assert_array_equal(read(moved, recipe).X[0], self.by_columns)
        with pytest.raises(ValueError, match="not how the model arranged"):
            read(self.plain, recipe, order="rows")
        renamed = self.plain.replace("p", "v").replace("grouvs", "groups")
        with pytest.raises(ValueError, match="--order rows"):
            read(renamed, recipe)
        assert_array_equal(read(renamed, recipe, order="rows").X[0], self.by_rows)

    def test_wrong_count(self, read):
        with pytest.raises(ValueError, match="needs 4 columns, but there are 6"):
            read(self.plain, shape=(2, 2))


def test_categories_and_z(read):
    table = "groups,y,x1,x2,z1,z2,site,age\na,1,2,3,4,5,b,30\na,1,2,3,6,7,c,40\n"
    data = read(table, z_shape=(2,), covariates=["age", "site"])
    assert (data.X.tolist(), data.Z.tolist()) == ([[2, 3]] * 2, [[4, 5], [6, 7]])
    columns = {name: column.tolist() for name, column in data.coded_covariates.items()}
    assert columns == {"age": [30, 40], "site=c": [0, 1]}
    new = read(table.replace(",b,", ",c,"), data.recipe, covariates=["site", "age"])
    assert_array_equal(list(new.coded_covariates.values()), [[30, 40], [1, 1]])
    with pytest.raises(ValueError, match="has the category 'd'"):
        read(table.replace(",b,", ",d,"), data.recipe)
    with pytest.raises(ValueError, match="needs the covariates 'age', 'site'"):
        read(table.replace("age", "years"), data.recipe)
    with pytest.raises(ValueError, match="'4O' is not a number"):
        read(table.replace("40", "4O"), covariates=["age"])


def test_workbook(tmp_path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    workbook.active.append(["Notes on the study"])
    sheet, path = workbook.create_sheet("Visits"), tmp_path / "a.xlsx"
    for row in [
        ["Study 4"],
        [],
        [None, "Groups ", "y", "x1", "x2"],
        [None, 7, 0.5, 1, -2.25],
        [None, 7.0, 1.125, "3", 4],
        [None, "NA", "-1500,5", 5, 0.006],
        [None, "Zoë", 2, 7, 8],
    ]:
        sheet.append(row)
    sheet["B4"].number_format = "000"
    workbook.save(path)
    assert_clean(read_study(path, ReadOptions(shape=(2,))))

    workbook.copy_worksheet(sheet)["B5"] = "#N/A"
    workbook.save(path)
    assert_clean(read_study(path, ReadOptions(shape=(2,), sheet="visits")))
    for name, message in [
        (None, "choose one with --sheet"),
        ("Other", "no sheet 'Other'"),
        ("Visits Copy", "'Groups', row 5: a value is missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_study(path, ReadOptions(shape=(2,), sheet=name))


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_numbers_are_read_exactly(value, mark):
    text = repr(value).replace(".", mark)
    assert parse_number(text, mark) == value == parse_plain([text], mark)[0]


@given(st.text("019.,e+-", max_size=5), st.sampled_from(".,"))
def test_the_quick_path_accepts_nothing_else(text, mark):
    plain = parse_plain([text], mark)
    assert plain is None or plain[0] == parse_number(text, mark)


def test_labels_across_formats():
    assert {label_text(v) for v in [7, 7.0, np.float32(7), " 7", b"7"]} == {"7"}
    assert label_text(2**63 - 1) == "9223372036854775807"
    assert match_labels(["7.0", "007", "1e+05", "1.10"], [100000, 7, 1.1]) == [
        1,
        -1,
        0,
        -1,
    ]
    assert match_labels(["7"], ["7,0"]) == [0]
    # Labels that one side keeps apart are not merged.
    assert match_labels(["7", "7.0"], ["7"]) == [0, -1]
    assert match_labels(["7"], ["7.0", "7.00"]) == [-1]


class TestChoiceOfColumns:
    table = "y,groups,J:RAP,NHR,PPE\n0,a,1,2,3\n"

    @pytest.mark.parametrize(
        ("wanted", "values"),
        [("PPE,NHR", [3, 2]), ("J:RAP:PPE", [1, 2, 3]), ("PPE, J:RAP:NHR", [3, 1, 2])],
    )
    def test_lists_and_ranges(self, read, wanted, values):
        assert read(self.table, x=wanted, shape=None).X.tolist() == [values]

    def test_no_stray_column_fills_in(self, read):
        whole = "y,groups,x_1_1,x_1_2,x_2_1,x_2_2\n0,a,1,2,3,4\n"
        short = whole.replace("x_1_2", "age")
        with pytest.raises(ValueError, match="'age' would fill in"):
            read(short, shape=(2, 2), order="rows")
        with pytest.raises(ValueError, match="no column 'x_1_2', which the model has"):
            read(short, read(whole, shape=(2, 2)).recipe, order="rows")
        assert read(short, shape=(2, 2), order="rows", x="x_1_1:x_2_2").X[0, 0, 1] == 2
        with pytest.warns(DataWarning, match="'Cz' would fill in"):
            read("y,groups,C3,C4,Cz\n0,a,1,2,3\n", shape=(3,))

    def test_an_alphabetical_order_is_undone(self, read):
        numbers = sorted(map(str, range(1, 13)))
        table = f"y,groups,x{',x'.join(numbers)}\n0,a,{','.join(numbers)}\n"
        with pytest.warns(DataWarning, match="are in alphabetical order"):
            data = read(table, shape=(3, 4), order="rows")
        assert data.X.ravel().tolist() == list(range(1, 13))

    def test_words_name_the_axes(self, read):
        names = [f"{band}_{channel}" for band in "ab" for channel in ("Fz", "Cz", "C3")]
        data = read(f"y,groups,{','.join(names)}\n0,s,1,2,3,4,5,6\n", shape=(3, 2))
        assert data.X.tolist() == [[[1, 4], [2, 5], [3, 6]]]
        assert data.recipe.x.labels == (["Fz", "Cz", "C3"], ["a", "b"])

    def test_without_a_header(self, read):
        options = {"name": "uci.data", "y": "V1", "groups": "V2"}
        data = read("0 y 1 2\n1 n 3 4\n", no_header=True, **options)
        assert data.X.tolist() == [[1, 2], [3, 4]]
        assert read("0 y 5 6\n", data.recipe, name="new.dat").X.tolist() == [[5, 6]]


def test_rows_that_may_begin_with_their_names(read):
    with pytest.raises(ValueError, match="If they begin with row names"):
        read("y,groups,x1,x2,note\n1,5,7,1,2,\n2,6,7,3,4,\n")
    data = read("y,groups,x1,x2\n0.5,a,1,2,\n1.5,a,3,4,\n")
    assert data.y.tolist() == [0.5, 1.5]
    assert read('"y" "groups" "x1" "x2"\n"1.1" 5 "a" 1 2\n').y.tolist() == [5]


def with_column(cells):
    rows = (f'a,1,2,3,"{cell}"\n' for cell in cells)
    return "groups,y,x1,x2,c\n" + "".join(rows)


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (["1970-01-02", "1970/2/1"], [1, 31], "days"),
        (["1970-01-02 12:00:00", "1970-01-02T01:00+01:00"], [1.5, 1], "days"),
        (["02.01.1970", "1.2.1970"], [1, 31], "days"),
        (["2 Jan 1970", "February 1, 1970"], [1, 31], "days"),
        (["1970-01", "1970-02"], [0, 31], "days"),
        (["0:05:00", "1 day, 0:00:01.5"], [300, 86401.5], "secs"),
        (["3 days", "0 days 00:00:00"], [3, 0], "days"),
    ],
)
def test_times_get_one_slope(read, cells, values, unit):
    data = read(with_column(cells), covariates=["c"])
    assert data.coded_covariates["c"].tolist() == values
    assert data.recipe.units == {"c": unit}


@pytest.mark.parametrize(
    ("number", "counted"),
    [(45301, "a spreadsheet's"), (19732, "days, which"), (739261, "MATLAB's")],
)
def test_a_date_that_lost_its_format(read, number, counted):
    """Each number is 10 January 2024."""
    dates = read(with_column(["2023-05-01", "2025-01-01"]), covariates=["c"]).recipe
    with pytest.warns(DataWarning, match=f"was a time.* taken as {counted}"):
        assert read(with_column([number]), dates).coded_covariates["c"] == [19732]
    numbers = read(with_column([number - 99, number + 9]), covariates=["c"]).recipe
    with pytest.warns(DataWarning, match=f"was a plain number.* taken as {counted}"):
        assert read(with_column(["2024-01-10"]), numbers).coded_covariates["c"] == [
            number
        ]


def test_files_of_dates_and_of_serial_numbers_are_joined(tmp_path):
    for name, cell in [("a.csv", "45301"), ("b.csv", "2024-01-12")]:
        (tmp_path / name).write_text(with_column([cell]))
    with pytest.warns(DataWarning, match="a spreadsheet's count of days"):
        data = read_study(tmp_path / "?.csv", ReadOptions(x="x*", covariates=["c"]))
    assert data.coded_covariates["c"].tolist() == [45301, 45303]


@pytest.mark.parametrize("gap", ["n/a", "N/A", "#N/A", "NaN", "<NA>"])
def test_a_missing_category_class_label_or_date(read, gap):
    table = with_column(["none", gap, "some"])
    data = read(table, covariates=["c"], drop_missing=True)
    assert data.recipe.covariates == {"c": ["none", "some"]}
    data = read(table, y="c", family="binomial", drop_missing=True)
    assert data.y.tolist() == ["none", "some"]
    with pytest.raises(ValueError, match="'c', row 3: a value is missing"):
        read(table, groups="c")
    data = read(with_column([gap, "1970-01-03"]), covariates=["c"], drop_missing=True)
    assert data.coded_covariates["c"].tolist() == [2]


@pytest.mark.parametrize("cells", [["left", "right"], ["0", "1"]])
def test_a_file_in_which_a_column_is_all_missing(tmp_path, cells):
    (tmp_path / "a.csv").write_text(with_column(["n/a"]))
    (tmp_path / "b.csv").write_text(with_column(cells))
    options = ReadOptions(x="x*", y="c", family="binomial", covariates=["c"])
    data = read_study(tmp_path / "?.csv", replace(options, drop_missing=True))
    assert data.recipe.classes == cells
    assert_array_equal(list(data.coded_covariates.values()), [[0, 1]])


WIDE_S1 = "\N{FULLWIDTH LATIN SMALL LETTER S}\N{FULLWIDTH DIGIT ONE}"


def test_full_width_letters_are_letters(read):
    data = read(with_column(["s1", WIDE_S1, "s2"]), groups="c", covariates=["c"])
    assert data.groups.tolist() == ["s1", "s1", "s2"]
    assert data.recipe.covariates == {"c": ["s1", "s2"]}
    assert match_labels(["s1"], ["s2", WIDE_S1]) == [1]


def test_a_model_of_release_0_2_keeps_its_categories(read):
    cells = ["n/a", "s1", WIDE_S1]
    recipe = read(with_column(["s1"]), covariates=["c"]).recipe
    old = replace(recipe, version=2, covariates={"c": cells})
    with pytest.warns(DataWarning, match="differ only in"):
        data = read(with_column(cells), old)
    assert_array_equal(list(data.coded_covariates.values()), np.eye(3)[1:])


def test_a_date_with_two_readings_is_refused(read):
    with pytest.raises(ValueError, match="row 2: '01/02/2024' is not a date"):
        read(with_column(["01/02/2024", "03/02/2024"]), covariates=["c"])


def test_a_sign_or_an_inner_point_tells_labels_apart():
    assert lookalikes("c", ["A", "A+", "A-", "A'", "1.1", "11", ".", ","]) is None


@pytest.mark.parametrize(
    "cells",
    [
        ["S01", "s01"],
        ["site 1", "site1"],
        ["7", "7.0"],
        ["north.", "north"],
        ["north\N{ZERO WIDTH SPACE}", "north"],
        ["0.3", "0.30000000000000004"],
    ],
)
def test_labels_that_look_alike_are_pointed_out(read, cells):
    with pytest.warns(DataWarning, match="'c' has labels that differ only in case"):
        assert len(set(read(with_column(cells), groups="c").groups)) == 2
    with pytest.warns(DataWarning, match="'c' has labels that differ only in case"):
        read(with_column(["x" + cells[0], "X" + cells[0]]), covariates=["c"])


def test_merged_cells_dates_and_durations_of_a_workbook(tmp_path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    sheet = workbook.active
    sheet.append(["A title"])
    sheet.append(["groups", "y", "x1", "x2", "day", "wait"])
    for k in range(4):
        day = dt.date(1970, 1, 1 + k)
        sheet.append([f"s{k}", k, k, 9, day, dt.timedelta(minutes=k)])
    for cells in ["A1:F1", "A3:A4", "A5:A6", "C6:D6"]:
        sheet.merge_cells(cells)
    workbook.save(tmp_path / "a.xlsx")
    options = ReadOptions(shape=(2,), covariates=["day", "wait"])
    data = read_study(tmp_path / "a.xlsx", options)
    assert data.groups.tolist() == ["s0", "s0", "s2", "s2"]
    assert data.X[:, 1].tolist() == [9, 9, 9, 3]
    assert_array_equal(
        list(data.coded_covariates.values()), [range(4), range(0, 240, 60)]
    )


def test_dropping_is_not_advised_if_no_row_would_be_left(read):
    with pytest.raises(ValueError, match="Every row has a missing value") as error:
        read("groups,y,x1,x2\na,1,,2\na,1,2,\n")
    assert "--drop-missing" not in str(error.value)


class TestOtherRoles:
    table = "groups,y,a,b,n,log_t,item,day\ns,no,1,2,3,0.5,i,7\ns,yes,3,4,5,-1,j,7\n"
    options = MappingProxyType(
        {
            "weights": "n",
            "offset": "log_t",
            "extra_groups": ["item", "day"],
            "family": "binomial",
        }
    )

    def test_they_are_read_and_found_again(self, read):
        fit = read(self.table, **self.options)
        assert fit.y.tolist() == ["no", "yes"]
        assert fit.recipe.extra_groups == ["item", "day"]
        for data in [fit, read(self.table, fit.recipe)]:
            assert data.X.tolist() == [[1, 2], [3, 4]]
            assert (data.weights.tolist(), data.offset.tolist()) == ([3, 5], [0.5, -1])
            assert data.extra_labels.tolist() == [["i", "7"], ["j", "7"]]

    def test_new_rows_need_only_the_offset(self, read):
        recipe = read(self.table, **self.options).recipe
        with pytest.warns(DataWarning, match="no 'item'"):
            data = read("a,b,log_t,day\n1,2,0,7\n", recipe)
        assert data.weights is None and data.extra_labels.tolist() == [["", "7"]]
        with pytest.raises(
            ValueError, match="no column 'log_t'; name one with --offset"
        ):
            read("a,b\n1,2\n", recipe)

    def test_classes(self, read):
        for cells, y in [(["true", "FALSE"], ["TRUE", "FALSE"]), (["0", "1"], [0, 1])]:
            assert read(with_column(cells), y="c", family="binomial").y.tolist() == y
        with pytest.raises(ValueError, match="'no', 'yes'; give --family binomial"):
            read(self.table, x="a,b")
