"""Figures for a journal: their type, size and colours, and that nothing lies on the data."""

import io
import re

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import kargar_model as km
from kargar_model.presentation.figures.rendering import render
from kargar_model.presentation.reports import paper_for
from kargar_model.presentation.views import figures_of
from kargar_model.results.door import RESULT_CLASSES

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


def assert_all_are_readable(figures_in_force, columns):
    with km.figure_style(columns):
        figures = {name: drawn(draw)[0] for name, (_, draw) in figures_in_force().items()}
    assert figures
    for name, figure in figures.items():
        assert figure.get_figwidth() == {1: 3.3, 2: 6.5}[columns] and figure.get_figheight() <= 8.4
        assert_is_readable(figure, name)
    return figures


@pytest.mark.slow
@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("kind", RESULT_CLASSES)
def test_every_figure_has_data_letters_and_a_legend_of_its_own(of_kind, kind, columns):
    assert_all_are_readable(lambda: figures_of(of_kind(kind)), columns)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [1, 2])
def test_so_have_those_of_other_shapes(other_shapes, columns):
    for result in other_shapes.values():
        assert_all_are_readable(lambda result=result: figures_of(result), columns)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*(kind for kind in RESULT_CLASSES if kind != "sweep"), "own horizons"])
def test_two_economies_each_have_their_own_lines(request, of_kind, kind):
    if kind in RESULT_CLASSES:
        pair = of_kind(kind), of_kind(kind, other=True)
    else:
        pair = [request.getfixturevalue("other_shapes")[name] for name in (kind, f"other {kind}")]

    def lines(first, second):
        figures = assert_all_are_readable(lambda: paper_for({"First": first, "Second": second}).figures, 2)
        for figure in figures.values():
            assert {"First", "Second"} <= {text.get_text() for text in figure.legends[0].texts}
        drawn_lines = [line for figure in figures.values() for ax in figure.axes for line in ax.lines]
        return [
            np.concatenate([np.ravel(line.get_xydata()) for line in drawn_lines if line.get_label() == name])
            for name in ("First", "Second")
        ]

    first, second = lines(*pair)
    assert np.isfinite(first).any() and np.isfinite(second).any()
    assert not np.array_equal(first, second, equal_nan=True)


def test_a_long_name_fits_a_narrow_figure(baseline, solved):
    pair = [km.follow(each, [-1, 1]) for each in (baseline, solved("no_margin", max_leverage_A=9, max_leverage_B=8))]
    assert_all_are_readable(lambda: paper_for(pair).figures, 1)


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


@pytest.mark.slow
def test_a_sweep_says_which_value_it_holds_fixed(other_shapes):
    caption, draw = figures_of(other_shapes["three axes"])["lines"]
    assert "population = 0.05 held fixed" in caption and re.search(r"0\.05\sheld", drawn(draw)[0].get_suptitle())
