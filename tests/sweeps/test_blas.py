"""Sweeps on several threads are three times slower if BLAS keeps threads of its own."""

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import kargar_model as km
from kargar_model.sweeps import chunk, run


def test_every_thread_of_a_sweep_has_one_blas_thread(monkeypatch):
    seen = []

    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    monkeypatch.setattr(run, "SMALL_SWEEP", 0)
    monkeypatch.setattr(chunk, "_finish", lambda *given, real=chunk._finish: seen.append(counts()) or real(*given))
    km.solve(km.Params())
    with threadpool_limits(2, "blas"):
        before = counts()
        km.sweep(km.Params(), {"gamma_C": np.linspace(13, 14, 6)})
        assert seen and all(each == {1} for each in seen) and counts() == before
