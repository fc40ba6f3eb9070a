"""Archives, workbooks, Stata and Parquet files, long panels, and the rarer layouts of text."""

import bz2
import gzip
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kargar_model as km
from kargar_model import empirics as em
from kargar_model.readers import files

pytestmark = [pytest.mark.usefixtures("cases"), pytest.mark.filterwarnings("error::DeprecationWarning")]
MONTHS = pd.period_range("2001-01", periods=6, freq="M", name="date")
TABLE = pd.DataFrame({"x": np.arange(6) + 0.5}, MONTHS)
DATED = TABLE.to_timestamp(how="end").rename(index=pd.Timestamp.normalize)
WRITERS = {"xlsx": pd.DataFrame.to_excel, "dta": pd.DataFrame.to_stata, "parquet": pd.DataFrame.to_parquet}


def archive(name, members):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as packed:
        for member, content in members.items():
            packed.writestr(member, content)


def workbook(name, **sheets):
    with pd.ExcelWriter(name) as writer:
        for title, frame in sheets.items():
            frame.to_excel(writer, sheet_name=title)


def read(text, **options):
    Path("typed.csv").write_text(text)
    return em.read("typed.csv", **options)


@pytest.mark.parametrize("name", ["table.xlsx", "table.xls", "table.csv.gz"])
def test_saved_files_give_the_plain_table(name):
    pd.testing.assert_frame_equal(em.read(name), TABLE)


@pytest.mark.parametrize(
    "write",
    [
        lambda name: DATED.to_stata(name),
        lambda name: DATED.to_stata(name, version=118, convert_dates={"date": "tm"}),
        lambda name: DATED.reset_index().astype({"x": "float32"}).to_stata(name),
        lambda name: DATED.to_parquet(name),
        lambda name: TABLE.rename_axis(None).to_parquet(name),
        lambda name: DATED.tz_localize("Asia/Tokyo").reset_index().set_axis([3, 5, 8, 9, 11, 20]).to_parquet(name),
        lambda name: DATED.rename(index=str).astype("Float64").to_parquet(name),
        lambda name: Path(name).write_bytes(bz2.compress(TABLE.to_csv().encode())),
        lambda name: Path(name).write_bytes(lzma.compress(TABLE.to_csv().encode("utf-16"))),
        lambda name: Path(name).write_bytes(gzip.compress(DATED.to_parquet())),
        lambda name: archive(name, {"in/t.xlsx": Path("table.xlsx").read_bytes(), "__MACOSX/._t.xlsx": "?"}),
    ],
)
def test_a_format_is_known_by_its_content(write):
    write("unnamed")
    pd.testing.assert_frame_equal(em.read("unnamed"), TABLE)


@settings(max_examples=20)
@given(
    st.sampled_from(list(WRITERS)),
    st.sampled_from(["D", "M", "Q", "Y"]),
    st.lists(st.floats(-40, 1e12, allow_subnormal=False) | st.just(np.nan), min_size=3, max_size=12),
    st.sampled_from([None, ".", ","]),
)
def test_any_series_survives_any_format(tmp_path_factory, ending, frequency, values, decimal):
    index = pd.period_range("1990-03-05", periods=len(values) + 1, freq=frequency, name="date")
    frame, path = pd.DataFrame({"a": [1.234, *values]}, index), tmp_path_factory.getbasetemp() / f"any.{ending}"
    WRITERS[ending](frame.to_timestamp(), path)
    pd.testing.assert_frame_equal(em.read(path, decimal=decimal), frame, rtol=1e-14, atol=0)


def test_frenchs_files_are_decimals_in_any_wrapping():
    plain = em.read("portfolios.csv")
    assert plain.iloc[0].tolist() == pytest.approx([0.0075, 0.0023, 0.0336, 0.0135])
    book = openpyxl.Workbook()
    for line in Path("portfolios.csv").read_text().splitlines():
        book.active.append([float(cell) if cell[-1:].isdigit() else cell for cell in line.split(",")])
    book.save("portfolios.xlsx")
    for name in ("french_CSV.zip", "portfolios.xlsx"):
        pd.testing.assert_frame_equal(em.read(name), plain)
    expected = {"Mkt-RF": [0.015, -0.021, 0.007], "SMB": [-0.002, 0.004, 0.011], "RF": 0.003}
    pd.testing.assert_frame_equal(em.read("french.txt"), pd.DataFrame(expected, MONTHS[:3]))


def test_sheets_and_members_are_chosen(data):
    workbook("book.xlsx", Low=DATED, High=DATED + 10)
    workbook("other.xlsx", First=DATED + 20, Second=DATED + 30)
    archive("pack.zip", {"csv/a.csv": (TABLE + 40).to_csv(), "csv/b.csv": (TABLE + 50).to_csv()})
    assert [em.read("book.xlsx", sheet=sheet).iloc[0, 0] for sheet in ("high", 1)] == [10.5, 0.5]
    assert em.read("pack.zip", member="b").iloc[0, 0] == 50.5

    def firsts(line):
        return {name: values["2001-01"] for name, values in data(f"read {line} --json")["series"].items()}

    assert firsts("book.xlsx other.xlsx pack.zip table.csv.gz --sheet High --sheet other:2 --member a.csv") == {
        "book:x": 10.5, "other:x": 30.5, "pack:x": 40.5, "table.csv:x": 0.5
    }  # fmt: skip
    assert firsts("pack.zip --member a.csv --member csv/b.csv") == {"a:x": 40.5, "b:x": 50.5}
    assert firsts("book.xlsx --sheet Low --sheet High --columns High:x") == {"x": 10.5}
    for line, message in {
        "book.xlsx": "--sheet: Low, High",
        "book.xlsx --sheet Middle": "no sheet 'Middle'. It has Low, High",
        "book.xlsx --sheet absent:Low": "none of the files is named absent",
        "book.xlsx --member a.csv": "not a zip archive",
        "pack.zip": "--member: csv/a.csv, csv/b.csv",
        "pack.zip --member c.csv": "no member 'c.csv'",
        "daily.csv --sheet 1": "not a workbook",
        "daily.csv shiller.csv --sheet 1": "for none of the files",
    }.items():
        assert message in data(f"read {line}", status=2)


def test_bond_quotes_in_a_workbook(data):
    quotes = pd.read_csv("quotes_about_to_mature.csv", parse_dates=["date"])
    workbook("quotes.xlsx", Notes=DATED, Quotes=quotes.set_index("date"))
    assert data("noise quotes.xlsx --sheet Quotes --json") == data("noise quotes_about_to_mature.csv --json")


def test_the_limit_is_on_the_unpacked_size(monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    text = b"date,x\n" + b"2001-01,1\n" * 200_000
    Path("large.gz").write_bytes(gzip.compress(text))
    Path("large.xz").write_bytes(lzma.compress(text))
    archive("large.zip", {"a.csv": text})
    pd.DataFrame({"date": 2001, "x": np.zeros(200_000)}).to_parquet("large.parquet")
    workbook("wordy.xlsx", A=pd.DataFrame({"x": [f"{k}{'x' * 30_000}" for k in range(50)]}))
    book = openpyxl.load_workbook("table.xlsx")
    book.active["ZZ5000"].number_format = "0.0"
    book.save("formatted.xlsx")
    book.active["ZZ5000"] = "a stray cell"
    book.save("stray.xlsx")
    for name in ("large.gz", "large.xz", "large.zip", "large.parquet", "wordy.xlsx", "stray.xlsx"):
        with pytest.raises(km.InputError, match=f"{name}: Unpacked, it is larger than the limit of 1 MB"):
            em.read(name)
    pd.testing.assert_frame_equal(em.read("formatted.xlsx"), TABLE)


def test_a_file_cut_short_is_named():
    DATED.to_parquet("table.parquet"), DATED.to_stata("table.dta")
    for name in ("table.xlsx", "table.xls", "table.csv.gz", "french_CSV.zip", "table.parquet", "table.dta"):
        content = Path(name).read_bytes()
        Path(name).write_bytes(content[: len(content) // 3])
        with pytest.raises(km.InputError, match=f"{name}: .*may be damaged"):
            em.read(name)


@pytest.mark.parametrize(("ending", "library"), [("xlsx", "openpyxl"), ("xls", "xlrd"), ("parquet", "pyarrow")])
def test_a_missing_library_names_the_extra(monkeypatch, ending, library):
    DATED.to_parquet("table.parquet")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(km.InputError, match=rf"needs {library}.*\[empirics\]"):
        em.read(f"table.{ending}")


def test_a_long_panel_has_a_column_for_each_security(data):
    expected = pd.DataFrame(dict.fromkeys(["11111", "22222"], [0.01, -0.02, 0.03]), MONTHS[:3])
    pd.read_csv("crsp_long.csv").astype({"PERMNO": float}).iloc[:, [1, 0, 2]].to_stata("long.dta")
    pd.read_csv("crsp_long.csv", dtype=float).to_csv("floats.csv", index=False)
    for name in ("crsp_long.csv", "long.dta", "floats.csv"):
        pd.testing.assert_frame_equal(em.read(name), expected)
    text = "firm,date,ret,prc\nA,2001-01,0.1,5\nB,2001-01,,7\nB,2001-02,0.2,8\n"
    with pytest.raises(km.InputError, match="Duplicate dates.*--id-column"):
        read(text)
    assert data("read typed.csv table.xlsx --id-column firm --columns ret_*,prc_B --json")["series"] == {
        "ret_A": {"2001-01": 0.1, "2001-02": None},
        "ret_B": {"2001-01": None, "2001-02": 0.2},
        "prc_B": {"2001-01": 7, "2001-02": 8},
    }
    for more, message in (
        ("B,2001-02,0.3,8\n", "B has 2001-02 again on line 5"),
        (",2001-02,0,8\n", "Line 5 does not"),
    ):
        with pytest.raises(km.InputError, match=message):
            read(text + more, id_column="firm")


def test_shillers_months_and_header():
    frame = em.read("shiller.csv")
    assert frame["P"].rename(str).to_dict() == {f"2001-{month:02}": 100 + month for month in range(1, 13)}
    assert list(read(",Real,Total\nDate,Price,Price\n2001.09,1,2\n2001.1,3,4\n")) == ["Real Price", "Total Price"]
    for dates in (("2001.1", "2002.1"), ("2001.04", "2001.125"), ("2001.25", "2001.5")):
        with pytest.raises(km.InputError, match="could be a month, a quarter"):
            read("date,a\n" + "".join(f"{date},1\n" for date in dates))


def test_dates_in_several_columns():
    expected = pd.DataFrame({"x": [1.5, 1.6, 1.7]}, MONTHS[:3])
    pd.testing.assert_frame_equal(em.read("year_month_day.csv"), expected)
    pd.testing.assert_frame_equal(read(pd.read_csv("year_month_day.csv", dtype=float).to_csv(index=False)), expected)
    pd.testing.assert_frame_equal(read("year,month,x\n2001,Jan,1.5\n2001,Feb,1.6\n2001,Mar,1.7\n"), expected)


def test_two_digit_years_need_their_century(data):
    assert "--century" in data("read two_digit.csv", status=2)
    found = data("read two_digit.csv --century 1900 --json")["series"]
    assert found == {"y10": {"1953-04": 2.5, "1953-05": 2.6, "1953-06": 2.7}}
    for dates in (("99Q4", "00Q1"), ("Q4'99", "Q1'00"), ("12/31/99 0:00", "3/31/00 0:00"), ("31-Dec-99", "31-Mar-00")):
        text = "date,a\n" + "".join(f"{date},1\n" for date in dates)
        assert list(map(str, read(text, century=1950).index)) == ["1999Q4", "2000Q1"]
        with pytest.raises(km.InputError, match="jump between 1999 and 1900"):
            read(text, century=1900)
    Path("bonds.csv").write_text("date,maturity,coupon,price\n3/31/99,2/15/29,5.25%,98\n")
    bond = em.read_bonds("bonds.csv", century=1980).iloc[0].tolist()
    assert bond == [pd.Timestamp("1999-03-31"), pd.Timestamp("2029-02-15"), pytest.approx(5.25), 98]


def test_a_table_without_names_is_refused_for_that():
    with pytest.raises(km.InputError, match="Line 3 holds data, with no row of column names"):
        em.read("breakpoints.csv")
