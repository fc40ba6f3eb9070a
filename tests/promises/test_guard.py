"""The guard itself, on small examples that are broken on purpose."""

import importlib
import itertools
import sys
from typing import Annotated

import pytest
import typer
from hypothesis import assume, given
from hypothesis import strategies as st
from promises import flags, names, outputs
from promises.signatures import broken_calls


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("(a, b=...)", "(a, b=..., c=..., *, d=...)", None),
        ("(a, *, b)", "(a=..., b=...)", None),
        ("(*, a, b)", "(*, b, a)", None),
        ("(a, b)", "(a, c)", "b is gone"),
        ("(a, b)", "(a, **options)", "b is gone"),
        ("(a, b)", "(b, a)", "a is no longer in position 1"),
        ("(a, b=...)", "(a, c=..., b=...)", "b is no longer in position 2"),
        ("(a, b)", "(a, *, b)", "b is no longer in position 2"),
        ("(a, b)", "(a, /, b)", "a can no longer be given by name"),
        ("(a, b=...)", "(a, b)", "b is newly required"),
        ("(a)", "(a, *, b)", "b is newly required"),
        ("(a, **options)", "(a)", "**arguments are gone"),
        ("(a, *rest)", "(a, b=..., *rest)", "b takes what went"),
    ],
)
def test_changes_to_a_signature(old, new, words):
    problems = broken_calls(old, new)
    assert words in problems[0] if words else problems == []


@st.composite
def signatures(draw):
    order = draw(st.permutations("abc"))[: draw(st.integers(0, 3))]
    positional = draw(st.integers(0, len(order)))
    required = draw(st.integers(0, positional))
    parts = [name if place < required else f"{name}=..." for place, name in enumerate(order[:positional])]
    keywords = [name + draw(st.sampled_from(["", "=..."])) for name in order[positional:]]
    return "(" + ", ".join([*parts, "*", *keywords] if keywords else parts) + ")"


def bound(signature, count, keywords):
    """What Python itself makes of a call: the values given, by name, or None if it is refused."""
    function = eval(f"lambda {signature[1:-1]}: locals()")
    try:
        received = function(*range(count), **{name: name for name in keywords})
    except TypeError:
        return None
    return {name: value for name, value in received.items() if value is not ...}


@given(signatures(), signatures())
def test_a_signature_is_broken_exactly_when_some_call_is(old, new):
    assume(old != new)
    keyword_sets = [each for size in range(4) for each in itertools.combinations("abc", size)]
    calls = [call for call in itertools.product(range(4), keyword_sets) if bound(old, *call) is not None]
    assert bool(broken_calls(old, new)) == any(bound(old, *call) != bound(new, *call) for call in calls)


SOURCE = """
from functools import cache
from math import pi
from typing import NamedTuple

LIMIT = 3
_HIDDEN = 4

@cache
def area(radius, scale=1.0) -> float: ...

class Refusal(ValueError): ...

class Point(NamedTuple):
    x: float
    y: float

class Shape:
    def __init__(self, sides):
        self.sides = sides
    def __getitem__(self, index): ...
    def grow(self, factor): ...
    @property
    def size(self): ...
    @classmethod
    def square(cls, side): ...
"""
PATHS = ["toy", "toy.shapes"]


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Writes the package `toy` anew from its modules' sources, and forgets the last one."""
    folders = (tmp_path / str(number) for number in itertools.count())

    def forget():
        for path in [path for path in sys.modules if path.partition(".")[0] == "toy"]:
            del sys.modules[path]

    def write(**sources):
        forget()
        folder = next(folders) / "toy"
        folder.mkdir(parents=True)
        for name, source in ({"__init__": "from toy.shapes import area\n__all__ = ['area']"} | sources).items():
            (folder / f"{name}.py").write_text(source)
        monkeypatch.syspath_prepend(folder.parent)
        importlib.invalidate_caches()

    yield write
    forget()


@pytest.fixture
def snapshot(toy):
    toy(shapes=SOURCE)
    return names.describe_modules(PATHS)


def test_only_public_names_that_a_module_defines_or_lists_are_recorded(snapshot):
    assert list(snapshot["toy.shapes"]) == ["LIMIT", "Point", "Refusal", "Shape", "area"]
    assert snapshot["toy.shapes"]["area"] == "function(radius, scale=...)"
    assert snapshot["toy"] == {"area": "same as toy.shapes:area"}


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ("-> float", "-> int", None),
        ("scale=1.0", "scale=1.0, *, exact=False", None),
        ("        self.sides = sides", "        pass\n    sides = property(len)", None),
        ("LIMIT", "MOST", "toy.shapes.LIMIT is gone"),
        ("radius", "r", "area: the argument radius is gone"),
        ("Refusal(ValueError)", "Refusal(Exception)", "no longer a builtins:ValueError"),
        ("    x: float\n    y: float", "    y: float\n    x: float", "x is no longer in position 1"),
        ("Point(NamedTuple)", "Point", "no longer a builtins:tuple"),
        ("(self, sides)", "(self, sides, colour)", "colour is newly required"),
        ("self.sides", "self._sides", "sides: it is gone"),
        ("__getitem__", "item", "__getitem__: it is gone"),
        ("factor", "by", "grow: the argument factor is gone"),
        ("    @property\n", "", "size: the attribute became: method"),
        ("    @classmethod\n", "", "square: the classmethod became: method"),
    ],
)
def test_changes_to_a_module(toy, snapshot, before, after, words):
    assert before in SOURCE
    toy(shapes=SOURCE.replace(before, after))
    problems = names.module_breaks("toy.shapes", snapshot)
    assert words in "\n".join(problems) if words else problems == []


@pytest.mark.parametrize(
    "forwarding",
    [
        "from toy.moved import *",
        "import sys, toy.moved\nsys.modules[__name__] = toy.moved",
        "import toy.moved\ndef __getattr__(name): return getattr(toy.moved, name)",
    ],
)
def test_a_module_may_move_if_its_old_path_forwards(toy, snapshot, forwarding):
    toy(moved=SOURCE, shapes=forwarding)
    assert [names.module_breaks(path, snapshot) for path in PATHS] == [[], []]
    toy(moved=SOURCE.replace("radius", "r"), shapes=forwarding)
    assert all("radius is gone" in names.module_breaks(path, snapshot)[0] for path in PATHS)


def test_a_module_that_moves_without_a_trace_is_noticed(toy, snapshot):
    toy(moved=SOURCE, __init__="")
    assert "toy.shapes cannot be imported" in names.module_breaks("toy.shapes", snapshot)[0]
    assert names.module_breaks("toy", snapshot) == ["toy.area is gone"]


def released(file: str, seed: int = 0, tag: list[str] | None = None, log: bool = True): ...
def widened(file: str, seed: float = 0, tag: list[str] | None = None, log: bool = True, more: int = 1): ...
def renamed(file: str, start: int = 0, tag: list[str] | None = None, log: bool = True): ...
def narrowed(file: int, seed: int = 0, tag: str | None = None, log: str = ""): ...
def demanding(file: str, other: str, seed: Annotated[int, typer.Option()], tag: list[str] | None = None): ...


def described(function, name="run"):
    application = typer.Typer(add_completion=False)
    application.command(name)(function)
    application.command("other")(released)
    return flags.describe_application("toy", application)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (widened, []),
        (renamed, ["--seed is gone"]),
        (
            narrowed,
            [
                "argument 1 changed from text to integer",
                "--tag can no longer be repeated",
                "--log changed from switch to text",
                "--no-log is gone",
            ],
        ),
        (demanding, ["--log is gone", "--no-log is gone", "argument 2 is newly required", "--seed is newly required"]),
    ],
)
def test_changes_to_a_command(function, expected):
    assert flags.command_breaks(described(released), described(function)) == [f"toy run: {each}" for each in expected]


def test_a_renamed_command_is_noticed():
    assert flags.command_breaks(described(released), described(released, "go")) == ["toy run is gone"]


@pytest.mark.parametrize(
    ("change", "missing"),
    [
        ({"new": 1, "fit": {"cost": None, "more": 2}, "series": {"2001Q3": 0}}, []),
        ({"fit": {"loss": 1}}, ["$.fit.cost"]),
        ({"fit": 1}, ["$.fit.cost"]),
        ({"rows": [{"label": "a"}]}, ["$.rows[].name"]),
        ({"series": {"1990-03-31": 1}}, ["$.series.#Q#"]),
    ],
)
def test_changes_to_json(change, missing):
    old = {"fit": {"cost": 1}, "rows": [{"name": "a"}], "series": {"1990Q1": 1, "1990Q2": 2}}
    assert outputs.missing_keys(outputs.keys_of(old), outputs.keys_of(old | change)) == missing
