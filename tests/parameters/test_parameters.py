import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kargar_model as km
from kargar_model.parameters.paramfile import parse, presets
from kargar_model.parameters.params import SECTION_OF

CLEAN = (
    '# Café, γ\n[preferences]\ngamma_A = 2.25\n[demography]\nentry = "exact"\n'
    "[margin]\nalpha_A = 12\nmax_leverage_B = inf\n"
)
EXPECTED = km.Params(gamma_A=2.25, entry="exact", alpha_A=12)


def load(tmp_path, content):
    path = tmp_path / "mine.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return km.load_params(path)


def test_the_baseline_file_is_the_defaults_and_explains_itself():
    text = presets()["baseline"].read_text()
    assert km.load_params("baseline.toml") == km.Params() and "reconstruction" in text
    assert set(SECTION_OF) == set(km.Params.model_fields) and all(key in text for key in SECTION_OF)


@pytest.mark.parametrize("name", presets())
def test_every_preset_loads(name):
    assert km.load_params(name) == km.load_params(presets()[name])


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name, "replace")
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1253")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper().replace("INF", '"Inf"'),
        CLEAN.lower(),
        CLEAN.replace("2.25", '"2.25"').replace("12", "' 12 '"),
        CLEAN.replace('"exact"', "“exact”").replace(" = ", "\xa0=\xa0"),
        CLEAN.rstrip(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert load(tmp_path, content) == EXPECTED


def test_all_problems_are_listed_with_file_line_key_and_fix(tmp_path):
    lines = [
        ("[preferences]", None),
        ("gama_A = 2", "Did you mean gamma_A?"),
        ("alpha_A = 12", "alpha_A is under [preferences]. Move it under [margin]"),
        ("psi_A = 1,5", "such as 1.5"),
        ("psi_B = nan", "NaN is not a value"),
        ("rho = 0.01", None),
        ("rho = 0.02", "rho is given twice"),
        ("[endowment]", None),
        ("sigma_D = 3.5", "for 3.5% write 0.035"),
        ('mu_D = "2.2%"', "as a decimal: 0.022"),
        ("[demography]", None),
        ("share_A = 0.6", "share_A + share_B = 1.1: it must be below 1"),
        ("share_B = 0.5", None),
        ("entry = exact", 'entry = "exact"'),
        ("[solvr]", "Did you mean solver?"),
        ("order = 1000", "less than or equal to 60"),
    ]
    with pytest.raises(km.InputError) as caught:
        load(tmp_path, "\n".join(line for line, _ in lines))
    messages = str(caught.value).splitlines()
    assert len(messages) == sum(fix is not None for _, fix in lines)
    for number, (_, fix) in enumerate(lines, 1):
        assert fix is None or any(
            f"mine.toml, line {number}: " in message and fix in message for message in messages
        ), fix


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("[margin]\nalpha_A = 1\nALPHA_A = 2", "given twice"),
        ("[margin]\nalpha_A = 1\n[margin]\nalpha_B = 2", r"line 3: \[margin\] is given twice"),
        ("alpha_A = 1", "above the first section"),
        ("[margin]\nalpha_A = [1, 2]", r"belong under \[sweep\]"),
        ("[margin]\nalpha_A = true", "must be a number"),
        ("[margin]\nalpha_A = [1,", "unclosed bracket"),
        ("[preferences]\ngamma_A = inf", "finite"),
        ("[preferences]\nrho = 0\n[demography]\nkappa = 0", "at least one must be positive"),
        ("[simulation]\npaths = 1e12", "2000000"),
        (b"\x89HDF\r\n", "HDF5 result"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_other_mistakes(tmp_path, content, words):
    with pytest.raises(km.InputError, match=words):
        load(tmp_path, content)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.toml").open("wb") as stream:
        stream.truncate(2**33)
    with pytest.raises(km.InputError, match="limit of 16 MB"):
        km.load_params(tmp_path / "big.toml")


def test_a_local_file_wins_over_a_preset_and_a_path_never_falls_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, words in (("./baseline.toml", "There is no file"), ("basline.toml", "Did you mean baseline")):
        with pytest.raises(km.InputError, match=words):
            km.load_params(name)
    (tmp_path / "baseline.toml").write_text(CLEAN, encoding="utf-8")
    assert km.load_params("baseline.toml") == km.load_params("baseline") == EXPECTED


def test_params_are_immutable_and_validated():
    params = km.Params()
    assert params.replace(alpha_A=np.float32(15), order=np.int64(8)).alpha_A == 15 and params.alpha_A == 10
    with pytest.raises(ValueError, match="frozen"):
        params.alpha_A = 3
    with pytest.raises(km.InputError, match="Did you mean alpha_A or alpha_B"):
        params.replace(alpha=3)


@given(st.floats(1e-3, 1e3), st.floats(1e-300, 0.99), st.integers(0, 2**63 - 1), st.none() | st.floats(0, 1))
def test_stored_text_restores_every_bit(gamma, rho, seed, start):
    params = km.Params(gamma_B=gamma, rho=rho, seed=seed, start_x=start)
    assert (
        parse(params.to_toml(), "text")[0] == params and tomllib.loads(params.to_toml())["simulation"]["seed"] == seed
    )


@given(
    st.lists(
        st.sampled_from([*CLEAN.splitlines(), "[sweep]", "[[margin]]", "margin = 1"])
        | st.text("[]=\"'.,# ae1\n", max_size=9)
    )
)
def test_no_text_gives_anything_but_parameters_or_an_input_error(lines):
    try:
        assert isinstance(parse("\n".join(lines), "text")[0], km.Params)
    except km.InputError as error:
        assert all(line.startswith("text") for line in str(error).splitlines())


def test_problems_of_sweeps_and_calibrations_have_their_lines(kargar, tmp_path):
    lines = [
        "[margin]",
        "alpha_A = 12",
        "[sweep]",
        "gamma_B = [5, 5]",
        "alpha_A = [-1, 2]",
        "gama_C = [3]",
        "[calibrate.free]",
        "rho = [0, 0.1]",
        "alpha_A = [9, 2]",
        "[[calibrate.targets]]",
        'quantity = "x"\nstatistic = "mean"\nvalue = 0.4',
        "[[calibrate.targets]]",
        'quantity = "x"',
    ]
    (tmp_path / "mine.toml").write_text("\n".join(lines))
    swept, fitted = (kargar(command, "--params", "mine.toml").stderr for command in ("sweep", "calibrate"))
    assert all(
        text in swept for text in ("line 4: [sweep] gamma_B", "line 5: [sweep] alpha_A", "line 6: [sweep] 'gama")
    )
    assert "line 9: [calibrate] free parameter alpha_A" in fitted and "line 14: [calibrate] target 2" in fitted
