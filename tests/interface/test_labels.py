"""A user's labels, units and headline, in tables, figures and files."""

import numpy as np
import pytest

import kargar_model as km
from kargar_model.custom.files import gallery, load_model
from kargar_model.models.given import as_problem
from kargar_model.presentation.views import finding_of


def flat(labels=None, headline=()):
    def value(s, u, p):
        return {"V": s.x - p.r * u.V}, {"rate": p.r + 0 * s.x}

    return km.Model(value, {"x": km.State(0, 1)}, {"V": 1.0}, {"r": 0.05}, labels=labels, headline=headline)


def test_a_unit_in_percent_scales_what_is_shown_and_not_what_is_stored(rates, tmp_path):
    rates.save(tmp_path / "rates.h5")
    for solution in (rates, km.load(tmp_path / "rates.h5")):
        rows = [" ".join(line.split()) for line in repr(solution).splitlines()]
        assert any(row.startswith("Short rate (% a year) 3.0") for row in rows)
        assert any(row.startswith("Value (years) 20.6") for row in rows)
        assert "Floor binds below z = 0.01; slack at the steady state" in rows and "Drift" not in repr(solution)
        assert solution.at(z=0.03)["interest_rate"] == pytest.approx(0.03)
        assert "the short rate is 3" in finding_of(solution) and "the floor binds 15.9% of the time" in finding_of(
            solution
        )
    assert "units" not in rates.to_xarray()["interest_rate"].attrs


def test_figures_are_in_those_units_and_shade_where_a_constraint_binds(rates):
    ax = rates.plot()
    assert ax.get_ylabel() == "Short rate (% a year)"
    assert ax.lines[0].get_ydata() == pytest.approx(100 * ax.lines[0].get_xdata(), abs=1e-9)
    (shading,) = ax.collections
    assert shading.get_label() == "Floor binds"
    assert shading.get_paths()[0].vertices[:, 0].max() == pytest.approx(0.01, abs=1e-3)
    assert [each.get_label() for each in km.follow(rates, [[-4, 0], [-1, 0]]).plot().collections] == ["Floor binds"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"labels": {"rat": "Rate"}}, "no quantity or parameter 'rat'"),
        ({"labels": {"rate": 3}}, "its words and its unit"),
        ({"labels": {"rate": ("a", "b", "c")}}, "its words and its unit"),
        ({"labels": ["rate"]}, "dictionary"),
        ({"headline": ["Rate"]}, "no quantity 'Rate'"),
        ({"headline": 3}, "list of names"),
    ],
)
def test_a_bad_label_is_named(options, words):
    with pytest.raises(km.InputError, match=words):
        flat(**options).solve()


def test_labels_are_no_part_of_the_equations():
    assert as_problem(flat({"rate": "Rate"}, ["rate"])).task() == as_problem(flat()).task()


@pytest.mark.slow
def test_a_label_stays_text(tmp_path):
    solution = flat({"rate": ("<b>R&D</b> at $5_x^{", "% of \\input{x}")}, "rate").solve()
    km.report(solution, tmp_path / "page.html", export=tmp_path)
    assert "<b>R" not in (tmp_path / "page.html").read_text()
    assert np.allclose(solution.plot().lines[0].get_ydata(), 5)


@pytest.mark.parametrize("name", gallery())
def test_the_gallery_is_labelled(name):
    glossary = as_problem(load_model(gallery()[name])).glossary
    assert glossary.headline and {*glossary.states, *glossary.headline} <= glossary.terms.keys()
