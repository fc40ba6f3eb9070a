"""Figures for a journal: their type, size and colours, and that nothing lies on the data."""

import io
import re

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import kargar_model as km
from kargar_model.presentation.figures.style import render
from kargar_model.presentation.reports import paper_for
from kargar_model.presentation.views import figures_of

pytestmark = pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning", "error:constrained_layout")


def drawn(draw, kind="png"):
    made = []
    content = render(lambda: made.append(draw()) or made[0], [kind], 100)[kind]
    return made[0], content


def assert_is_readable(figure, name):
    axes = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    assert all(ax.has_data() and ax.get_legend() is None for ax in axes), name
    if len(axes) > 1:
        assert [ax.get_title("left")[:3] for ax in axes] == [f"({letter})" for letter in "abcdefghi"[: len(axes)]], name
    for legend in figure.legends:
        assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in axes), name
    everything = figure.get_tightbbox()
    assert everything.x0 > -0.03 and everything.x1 < figure.get_figwidth() + 0.03, name


@pytest.mark.parametrize("columns", [1, 2])
def test_every_figure_has_data_letters_and_a_legend_of_its_own(every_kind, columns):
    with km.figure_style(columns):
        for kind, result in every_kind.items():
            figures = figures_of(result)
            if columns == 2 and result.kind != "sweep":
                figures |= {f"two {name}": each for name, each in paper_for([result] * 2).figures.items()}
            assert figures, kind
            for name, (_, draw) in figures.items():
                figure = drawn(draw)[0]
                assert figure.get_figwidth() == {1: 3.3, 2: 6.5}[columns] and figure.get_figheight() <= 8.4
                assert_is_readable(figure, (kind, name))


def test_maps_are_wide_and_have_round_ticks(baseline):
    figure, content = drawn(figures_of(baseline)["maps"][1], "pdf")
    assert b"/Type3" not in content and b"STIXGeneral" in content and b"/FontFile2" in content
    for ax in figure.axes:
        if ax.get_label() == "<colorbar>":
            assert f"{np.diff(ax.get_yticks())[0]:.3e}"[:5] in ("1.000", "2.000", "5.000")
        else:
            assert ax.get_position().width * figure.get_figwidth() > 1.8


@pytest.mark.parametrize("name", ["maps", "against-x", "cyclicality"])
def test_grey_is_grey(baseline, name):
    with km.figure_style(grey=True):
        pixels = plt.imread(io.BytesIO(drawn(figures_of(baseline)[name][1])[1]))[..., :3]
    assert np.ptp(pixels, axis=2).max() < 0.01 and pixels.min() < 0.1


def test_own_colours_and_no_setting_is_left_behind(baseline):
    before = dict(matplotlib.rcParams)
    with km.figure_style(1, colours=["navy", "#B22222"]):
        ax = baseline.plot(y=0.5)
        baseline.plot(y=0.6, ax=ax)
    assert [line.get_color() for line in ax.lines] == ["#000080", "#b22222"] and ax.figure.get_figwidth() == 3.3
    assert dict(matplotlib.rcParams) == before and baseline.plot(y=0.5).lines[0].get_color() == "#0072B2"
    ax.figure.savefig(buffer := io.BytesIO(), format="pdf")
    assert b"/Type3" not in buffer.getvalue()
    plt.close("all")


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"columns": 3}, "1 or 2"),
        ({"colours": "navy,rde"}, "'rde' is not"),
        ({"colours": ["red"], "grey": True}, "either"),
    ],
)
def test_bad_looks_are_refused(choices, words):
    with pytest.raises(km.InputError, match=words):
        km.figure_style(**choices)


def test_a_sweep_says_which_value_it_holds_fixed(every_kind):
    caption, draw = figures_of(every_kind["three axes"])["lines"]
    assert "population = 0.05 held fixed" in caption and re.search(r"0\.05\sheld", drawn(draw)[0].get_suptitle())
