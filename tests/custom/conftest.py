from functools import cache
from importlib import import_module

import pytest

import kargar_model as km
from kargar_model import xp
from solvers.backends.native import machine
from solvers.equations import compiled


def _model(name):
    return import_module(f"kargar_model.custom.gallery.{name}").model


_solution = cache(lambda name: _model(name).solve())


@pytest.fixture(scope="session")
def gallery():
    return _model


@pytest.fixture(scope="session")
def answer():
    """A gallery model's solution at the defaults."""
    return _solution


def _simple(flow=lambda s, u, p: s.x, extra=lambda s, u, p: {}, **more):
    def value(s, u, p):
        drift, vol = p.k * (0.4 - s.x), p.sig * xp.sqrt(s.x * (1 - s.x))
        rest = drift * u.V_x + vol**2 / 2 * u.V_x_x - p.r * u.V
        return {"V": flow(s, u, p) + rest}, {"drift_x": drift, "diffusion_x": [vol]} | extra(s, u, p)

    return km.Model(value, {"x": km.State(0, 1)}, {"V": 1.0}, {"k": 0.5, "sig": 0.3, "r": 0.05} | more)


@pytest.fixture(scope="session")
def simple():
    """Makes the model in which V is the value of a flow. For the flow a·x, V = a·(0.4/r + (x - 0.4)/(r + k))."""
    return _simple


@pytest.fixture
def by_xla(monkeypatch):
    """Call it, and from then on there is no machine code, as on Windows."""

    def switch():
        monkeypatch.setattr(machine, "is_available", lambda: False)
        monkeypatch.setattr(compiled, "_BY_KIND", {})

    return switch
