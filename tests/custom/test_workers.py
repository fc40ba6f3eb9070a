"""Users' models on a real Dask worker, which stands from one sweep to the next."""

import importlib
import sys

import pytest

import kargar_model as km
from kargar_model.sweeps.cluster import connect

pytestmark = pytest.mark.slow
AT, GRID = {"x": 0.5}, {"k": [0.1, 0.2]}


@pytest.fixture(scope="module")
def client():
    with connect(1, None) as connected:
        yield connected


@pytest.fixture
def write_helper(tmp_path, monkeypatch, request):
    """Writes a module and imports it afresh, in this process alone."""
    name = f"helper_{abs(hash(request.node.name))}"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(flow):
        (tmp_path / f"{name}.py").write_text(f"from kargar_model import xp\ndef flow(x):\n    return {flow}\n")
        importlib.invalidate_caches()
        sys.modules.pop(name, None)
        helper = importlib.import_module(name)

        def value(s, u, p):
            return {"h": helper.flow(s.x) + p.k * (0.5 - s.x) * u.h_x - 0.05 * u.h}

        return name, km.Model(value, {"x": km.State(0, 1)}, {"h": 0.0}, {"k": 0.2})

    return write


def import_on_workers(client, folder, name):
    client.run(lambda: sys.path.append(str(folder)) or bool(importlib.import_module(name)))


def test_a_worker_needs_no_module_of_the_users_and_ignores_a_stale_one(client, write_helper, tmp_path):
    name, model = write_helper("x")
    assert model.sweep(GRID, at=AT, client=client)["h_at"].values == pytest.approx(10)
    import_on_workers(client, tmp_path, name)
    _, model = write_helper("2.0 * x")
    assert model.sweep(GRID, at=AT, client=client)["h_at"].values == pytest.approx(20)


def test_a_model_that_must_travel_as_code_says_what_is_missing_or_stale(client, write_helper, tmp_path):
    name, model = write_helper("xp.interp(x, [0, 1], [0, 1])")
    with pytest.raises(km.InputError, match=f"worker cannot import {name}"):
        model.sweep(GRID, at=AT, client=client)
    import_on_workers(client, tmp_path, name)
    assert model.sweep(GRID, at=AT, client=client)["h_at"].values == pytest.approx(10)
    _, model = write_helper("xp.interp(x, [0, 1], [0, 2.0])")
    with pytest.raises(km.InputError, match="Restart any workers"):
        model.sweep(GRID, at=AT, client=client)


def test_a_worker_makes_one_batch_program_for_all_its_chunks(client, write_helper, monkeypatch):
    monkeypatch.setattr("kargar_model.sweeps.resources._has_one_cpu_device", lambda _: False)
    _, model = write_helper("x")
    for _ in range(2):
        result = model.sweep({"k": [0.19, 0.2, 0.21]}, at=AT, client=client, batch_size=3)
        assert result["h_at"].values == pytest.approx(10)
    held = client.run(lambda: [len(each) for each in sys.modules["solvers.batches.running"]._programs.values()])
    assert list(held.values()) == [[1]]
