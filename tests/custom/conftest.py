from functools import cache
from importlib import import_module

import pytest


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
