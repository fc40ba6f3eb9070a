"""Headers in several rows, columns of a lower frequency, notes beside data, and the names that are shown."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kargar_model as km
from kargar_model import empirics as em

pytestmark = pytest.mark.usefixtures("cases")
TEXT = b"date,a\n2001Q1,1.5\n2001Q2,2.5\n2001Q3,2\n"


def read(content, **options):
    Path("typed").write_bytes(content.encode() if isinstance(content, str) else content)
    return em.read("typed", **options)


def test_a_quarterly_column_among_months_keeps_its_values(data):
    found = data("read monthly_and_quarterly.csv --frequency quarterly --how last --json")
    assert found["series"]["GDP"] == {"2001Q1": 500, "2001Q2": 510, "2001Q3": 520}
    assert list(found["series"]["CPI"].values()) == [102, 105, 108]
    assert found["warnings"] == ["Taken as quarterly, to judge by the spacing of the values: GDP."]


@pytest.mark.parametrize("how", ["last", "mean", "sum", "compound"])
@pytest.mark.parametrize(
    ("dense", "sparse", "target"),
    [
        ("MS", "QS", "quarterly"),
        ("ME", "QE", "quarterly"),
        ("MS", "QS-FEB", "annual"),
        ("MS", "YS", "annual"),
        ("QS", "YS", "annual"),
        ("D", "MS", "monthly"),
        ("B", "BME", "quarterly"),
    ],
)
def test_a_sparse_column_converts_as_it_would_alone(dense, sparse, target, how):
    rng = np.random.default_rng(0)
    dates = [pd.date_range("2001-01-01", "2004-12-31", freq=code) for code in (dense, sparse)]
    parts = [pd.Series(rng.normal(0, 0.01, len(each)), each, name=name) for each, name in zip(dates, "ab", strict=True)]
    with pytest.warns(em.DataWarning, match="spacing of the values: b"):
        together = em.convert(pd.concat(parts, axis=1, sort=True), target, how)
    for part in parts:
        assert together[part.name].tolist() == pytest.approx(em.convert(part, target, how).tolist())


def test_holes_are_not_taken_for_a_lower_frequency_and_a_column_is_never_lost_in_silence():
    frame = pd.DataFrame(np.nan, pd.period_range("2001-01", periods=36, freq="M"), ["holes", "two", "yearly"])
    frame.iloc[[0, 1, 3, 9, 21], 0] = frame.iloc[[0, 3], 1] = frame.iloc[::12, 2] = 1.0
    with pytest.warns(em.DataWarning, match="No quarterly value is left of holes, two, yearly"):
        assert em.convert(frame, "quarterly", "sum").isna().all(axis=None)


def test_a_name_that_begins_above_the_header_is_whole_and_its_end_still_serves(data):
    frame = em.read("stacked_header.csv")
    assert list(frame) == ["P", "D", "Real Price", "Real Dividend"]
    assert frame["Dividend"].tolist() == frame["Real Dividend"].tolist() == [29, 29.1, 29.2]
    assert frame.loc["2001-02":][["P", "Price"]].to_numpy().tolist() == [[1250, 2300], [1200, 2200]]
    for asked, name in (("Real Dividend",) * 2, ("dividend", "Dividend"), ("Div*", "Real Dividend")):
        found = data("read stacked_header.csv --json --columns", asked)
        assert found["series"] == {name: {"2001-01": 29, "2001-02": 29.1, "2001-03": 29.2}}
    warnings = data("read stacked_header.csv --json --columns Dividend")["warnings"]
    assert warnings == ["Dividend is the column Real Dividend of stacked_header.csv."]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (",,Real,,\nDate,CPI,GDP,RF,x", ["CPI", "Real GDP", "RF", "x"]),
        (",Nominal,,Real,\nDate,Price,Rent,Price,Rent", ["Nominal Price", "Nominal Rent", "Real Price", "Real Rent"]),
        (",Long,,,\n,Interest,,,\nDate,Rate,b,c,d", ["Long Interest Rate", "b", "c", "d"]),
        ("Units,Real,Real,Real,Real\nDate,Price,b,c,d", ["Price", "b", "c", "d"]),
        (",Source: made up,,,\nDate,Price,b,c,d", ["Price", "b", "c", "d"]),
        (",Real,,,\n,,,,\nDate,Price,Real Price,c,d", ["Price", "Real Price", "c", "d"]),
    ],
)
def test_what_lies_above_a_header(header, names):
    frame = read(f"{header}\n2001Q1,1,2,3,4\n2001Q2,5,6,7,8\n")
    assert list(frame) == names and frame.iloc[1].tolist() == [5, 6, 7, 8]


def test_a_panel_under_a_stacked_header():
    rows = "".join(f"2001Q{q},{firm},{q}%,{10 * q}\n" for q in (1, 2) for firm in "AB")
    frame = read(f",Firm,Excess,Real\ndate,ticker,return,price\n{rows}")
    assert list(frame) == ["Excess return_A", "Excess return_B", "Real price_A", "Real price_B"]
    assert frame["return_B"].tolist() == [0.01, 0.02] and frame.attrs["percent_signs"] == list(frame)[:2]


@pytest.mark.parametrize("level", range(1, 10))
def test_bzip2_at_every_level(level):
    assert read(bz2.compress(TEXT, level))["a"].tolist() == [1.5, 2.5, 2]


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        b"BZh1 is a title\n" + TEXT,
        b"BZh9 is a title\n" + TEXT,
        lzma.compress(TEXT, lzma.FORMAT_ALONE),
        zipped({"a.csv.gz": gzip.compress(TEXT)}),
        zipped({"README.txt": "Made up.", "guide.pdf": "%PDF", "a.csv": TEXT}),
    ],
    ids=["title", "title of level 9", "lzma", "gzip in zip", "zip with notes"],
)
def test_other_packings(content):
    assert read(content)["a"].tolist() == [1.5, 2.5, 2]


def test_an_archive_that_is_not_read_is_named():
    with tarfile.open("a.tar.gz", "w:gz") as archive:
        archive.add("two_scales.csv")
    with pytest.raises(km.InputError, match="a tar archive, which is not read. Unpack it"):
        em.read("a.tar.gz")


@pytest.mark.parametrize("kind", [pd.ArrowDtype(pa.string()), pd.ArrowDtype(pa.large_string()), "string", "category"])
def test_parquet_with_any_type_of_text(kind):
    """The first of these needs care only under pandas 2.2."""
    frame = pd.DataFrame({"date": ["2001Q1", "2001Q1", "2001Q2", "2001Q2"], "ticker": list("ABAB")}).astype(kind)
    frame.assign(x=[1.5, 2, 3, 4]).to_parquet("long.parquet")
    assert em.read("long.parquet").to_dict("list") == {"A": [1.5, 3], "B": [2, 4]}


def test_a_sheet_of_notes_is_passed_over_but_one_of_numbers_is_not():
    assert em.read("notes_sheet.xlsx")["a"].tolist() == [1.5, 2.5, 2]
    sheets = {
        "About": pd.DataFrame({"Item": ["Version", "Updated"], "Text": [2, "2020-01-31"]}),
        "Data": pd.read_csv(io.BytesIO(TEXT)),
        "Undated": pd.DataFrame({"when": ["spring", "summer", "autumn"], "a": [7, 8, 9]}),
    }
    with pd.ExcelWriter("book.xlsx") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    with pytest.raises(km.InputError, match=r"--sheet: Data, Undated\."):
        em.read("book.xlsx")


@pytest.mark.parametrize("heading", ["Time Series", "Position"])
def test_the_new_york_feds_layout(heading):
    text = Path("dealer_positions.csv").read_text().replace("Time Series", heading).replace('"415"', '"*"')
    frame = read(text)
    assert frame["PDAAA-B"].tolist() == [108, 115, 122] and frame["PDAAA-TOT"].dropna().tolist() == [408, 422]
    assert frame.attrs["weekday"] == "wednesday"


def test_a_repeated_date_is_quoted_as_the_file_has_it(data):
    lines = Path("dealer_positions.csv").read_text().splitlines(keepends=True)
    with pytest.raises(km.InputError, match="PDAAA-B has 2020-01-22 again on line 8"):
        read("".join([*lines, lines[1]]))
    revised = "date,status,a\n1/8/2020,final,1\n1/15/2020,final,2\n1/22/2020,final,3\n1/22/2020,early,4\n"
    with pytest.raises(km.InputError, match=r"Duplicate dates: 1/22/2020 \(first on line 5\)"):
        read(revised)
    assert "Wednesdays, each shown as its week's Sunday" in data("read dealer_positions.csv")


def test_each_series_has_three_digits_whatever_its_neighbours(data):
    assert re.search(r"rate +2001-01 +2001-03 +3 +3\.50 +1\.65\n", data("read two_scales.csv"))


@given(
    st.lists(
        st.builds(lambda size, power: size * 10.0**power, st.floats(1, 10), st.integers(-5, 5)), min_size=2, max_size=6
    )
)
def test_no_mean_that_is_shown_loses_its_third_digit(means):
    frame = pd.DataFrame({"mean": means}, [f"s{k}" for k in range(len(means))])
    lines = repr(em.Estimates("Data", {}, {"Series": frame}, {})).splitlines()[-len(means) :]
    assert [float(line.split()[-1]) for line in lines] == pytest.approx(means, rel=0.00501)


def test_names_are_shown_as_they_are_typed_and_a_tables_words_are_accepted(data):
    assert data("read shown_names.csv").splitlines()[-1].split()[0] == "log_bank_return"
    assert list(data("read shown_names.csv --json --columns", "Log bank return")["series"]) == ["log_bank_return"]
    Path("built.csv").write_text("date,hifac\n2001Q1,1\n2001Q2,2\n")
    assert data("read built.csv").splitlines()[-1].split()[0] == "hifac"
    assert list(data("read built.csv --json --columns", "Heterogeneity factor")["series"]) == ["hifac"]


def test_an_outlier_is_named_by_maturity_coupon_and_one_identifier(data):
    (warning,) = data("noise quotes_wide.csv --json")["warnings"]
    assert ": maturity 4.5, coupon 0, issue_id 1012 (+175 bp on 2001-03-30). They" in warning
    day = pd.read_csv("quotes_wide.csv", parse_dates=["date"])
    days = [day.assign(date=day["date"] + pd.Timedelta(days=k), maturity=day["maturity"] - k / 365) for k in range(3)]
    with pytest.warns(em.DataWarning, match=r"quotes \(3\)") as caught:
        em.noise(pd.concat(days))
    assert str(caught[0].message).count("issue_id") == 1


def test_prices_do_not_pass_for_years():
    text = "Price,Dividend\n1850,29\n2300,29.1\n2200,29.2\n"
    with pytest.raises(km.InputError, match="No column of dates was found. Price has numbers such as 1850"):
        read(text)
    assert read(text, date_column="Price").loc["2300", "Dividend"] == 29.1
    assert read("Jahr,a\n2001,1\n2002,2\n2004,3\n")["a"].count() == 3


def test_row_numbers_do_not_pass_for_dates():
    table = pd.DataFrame({"yyyyq": [20014, 20013, 20012, 20011], "leverage": [16.0, 8, 4, 2]})
    with pytest.raises(km.InputError, match="Column yyyyq of returns holds dates"):
        em.excess_returns(table, pd.Series([0.0] * 4))
    with pytest.warns(em.DataWarning, match="whole numbers out of order"):
        em.excess_returns(table.sort_values("yyyyq")["leverage"] / 100, pd.Series([0.0] * 4))
