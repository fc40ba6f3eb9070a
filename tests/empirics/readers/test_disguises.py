"""Values that are not what they seem: codes for labels, another zone's dates, swapped dates and merged numbers."""

from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import kargar_model as km
from kargar_model import empirics as em
from kargar_model.errors import DataWarning
from kargar_model.readers.series import dated

QUARTERS = ["2000Q1", "2000Q2", "2000Q3"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_text(text):
    Path("a.csv").write_text(text)
    return em.read("a.csv")


def read_workbook(rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("a.xlsx")
    return em.read("a.xlsx")


def read_stata(columns, **options):
    pd.DataFrame({"date": QUARTERS} | columns).to_stata("a.dta", write_index=False, **options)
    return em.read("a.dta")


@pytest.mark.parametrize("version", [114, 118])
def test_encoded_numbers_and_dates_are_read_as_their_labels(version):
    columns = {"date": pd.Categorical(QUARTERS), "c": pd.Categorical(["10", "20", "30"])}
    with pytest.warns(DataWarning, match="Column c has value labels.*'10' for 0. The labels are read"):
        frame = read_stata(columns, version=version)
    assert frame["c"].to_dict() == {pd.Period(q): value for q, value in zip(QUARTERS, (10, 20, 30), strict=True)}


@pytest.mark.parametrize("labels", [{1: "100", 2: "x"}, {1: "refused", 2: "refused"}, {1: "100"}])
def test_other_labels_leave_the_codes_with_a_warning(labels):
    with pytest.warns(DataWarning, match="value labels.*The codes are read"):
        assert read_stata({"a": [1, 2, 3]}, value_labels={"a": labels})["a"].tolist() == [1, 2, 3]


def test_harmless_labels_draw_no_warning():
    labels = {"a": {0: "no", 1: "yes"}, "b": {1: "1", 2: "2", 9: "refused"}}
    frame = read_stata({"a": [0, 1, 0], "b": [1, 2, 3]}, value_labels=labels)
    assert frame.to_dict("list") == {"a": [0, 1, 0], "b": [1, 2, 3]}
    panel = {"date": QUARTERS * 3, "id": pd.Categorical(list("AAABBBCCC")), "a": range(9)}
    assert read_stata(panel)["2"].tolist() == [6, 7, 8]


def in_utc(start, step, zone):
    return pd.DataFrame({"a": 1.0}, pd.date_range(start, periods=14, freq=step, tz=zone).tz_convert("UTC"))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata", "Australia/Sydney"])
@pytest.mark.parametrize("step", ["MS", "BMS", "QS", "YS", "B", "W-MON"])
def test_local_midnights_in_utc_draw_a_warning(step, zone):
    table = in_utc("2001-01-01", step, zone)
    table.to_csv("a.csv"), table.to_parquet("a.parquet")
    for reading in (lambda: em.read("a.csv"), lambda: em.read("a.parquet"), lambda: dated(table, "a")):
        if step == "BMS":  # Two first trading days then share a month.
            with pytest.raises(km.InputError, match="local midnights"):
                reading()
        else:
            with pytest.warns(DataWarning) as caught:
                reading()
            assert any("counts for 2000-12-31, though 2001-01-01" in str(each.message) for each in caught)


def test_londons_midnights_are_named_in_the_refusal():
    with pytest.raises(km.InputError, match="local midnights written in UTC"):
        read_text(in_utc("2001-01-01", "MS", "Europe/London").to_csv())


@pytest.mark.parametrize(
    ("start", "step", "zone"),
    [
        ("2001-01-01", "MS", "UTC"),
        ("2001-01-01", "MS", "America/New_York"),
        ("2001-01-31", "ME", "Europe/Berlin"),
        ("2001-01-31 23:59:59", "ME", "UTC"),
        ("2001-01-31 16:00", "BME", "America/New_York"),
        ("2001-01-02 16:00", "B", "America/New_York"),
        ("2001-01-02 23:00", "B", "UTC"),
    ],
)
def test_other_times_of_day_draw_no_warning(start, step, zone):
    frame = read_text(in_utc(start, step, zone).to_csv())
    assert len(frame) == 14 and frame.index[0] == pd.Period(start, frame.index.freq)


@pytest.mark.parametrize("months", [range(1, 13), (1, 4, 7, 10)])
def test_swapped_months_are_refused(months):
    rows = [[date(year, 1, month), month] for year in (2000, 2001) for month in months]
    with pytest.raises(km.InputError, match=f"look swapped: 2000-01-0{months[1]} would be 2000-0{months[1]}-01"):
        read_workbook([["Date", "v"], *rows])


def test_days_of_which_some_were_swapped_are_refused():
    days = pd.bdate_range("2000-01-03", "2000-12-29")
    rows = [[date(2000, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}", 1.5] for day in days]
    with pytest.raises(km.InputError, match=r"Line 2: day and month look swapped.*2000-01-03"):
        read_workbook([["Date", "v"], *rows])
    shuffled = pd.DataFrame({"v": 1.5}, days).sample(frac=1, random_state=0)
    assert read_text(shuffled.to_csv()).index.equals(days.to_period("D"))


def test_a_merged_number_counts_for_every_cell_that_it_covers():
    rows = [["Date", "a", "b"], ["2000Q1", 5, 1], ["2000Q2", None, 2], ["2000Q3", 7, None]]
    with pytest.warns(DataWarning, match="has merged cells.*If it is their total") as caught:
        frame = read_workbook(rows, "B2:B3", "B4:C4")
    assert frame.to_dict("list") == {"a": [5, 5, 7], "b": [1, 2, 7]} and len(caught) == 2


def test_a_number_merged_over_a_spare_column_draws_no_warning():
    rows = [["Date", "a", None, "b"], *([quarter, 5, None, 1] for quarter in QUARTERS)]
    assert read_workbook(rows, "B2:C2", "B3:C3").to_dict("list") == {"a": [5, 5, 5], "b": [1, 1, 1]}


@pytest.mark.parametrize("first", ["950M", "950"])
def test_letters_for_a_scale_are_named(first):
    with pytest.raises(km.InputError, match=r"[MB]' \(line \d.*has letters for its scale"):
        read_text(f"date,a\n2000Q1,{first}\n2000Q2,1.1B\n2000Q3,1.2B\n")


@pytest.mark.parametrize("separator", ",;\t")
def test_dates_with_no_name_are_named_as_a_cause(separator):
    text = '"a","b"\n"2000-01-31",1,5\n"2000-02-29",2,6\n'
    with pytest.raises(km.InputError, match="If the dates have no name"):
        read_text(text.replace(",", separator))
    assert read_text(f"date,{text}".replace(",", separator)).to_dict("list") == {"a": [1, 2], "b": [5, 6]}


@pytest.mark.parametrize(("letter", "count"), [("M", 12), ("Q", 4)])
def test_the_periods_of_the_bls_are_read_without_its_averages(letter, count):
    lines = [f"{year},{letter}{k:02},{k}\n" for year in (2000, 2001) for k in range(1, count + 2)]
    with pytest.warns(DataWarning, match="a year's average.*2 in all"):
        frame = read_text("Year,Period,Value\n" + "".join(lines))
    assert frame.index.equals(pd.period_range("2000-01", periods=2 * count, freq=letter))
    assert frame.to_dict("list") == {"Value": [*range(1, count + 1)] * 2}
    assert len(read_text("Year,Period,Value\n" + "".join(lines[:count]))) == count
    with pytest.raises(km.InputError, match="Line 3 has the period S01"):
        read_text(f"Year,Period,Value\n{lines[0]}2000,S01,1\n")
