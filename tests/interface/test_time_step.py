"""The errors that the time step leaves, and moments given an event, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import kargar_model as km
from kargar_model.custom.gallery import default, intermediaries

SPEED, SIGMA = 8.0, 0.1


def reverting(s, u, p):
    drift = -p.k * s.z
    s.binds("low", s.z + p.c)
    equation = s.z + drift * u.f_z + SIGMA**2 / 2 * u.f_z_z - u.f
    return {"f": equation}, {"drift_z": drift, "diffusion_z": [SIGMA]}


@pytest.fixture(scope="module")
def fast():
    states = {"z": km.State(km.Cut(-0.6), km.Cut(0.6))}
    return km.Model(reverting, states=states, unknowns={"f": 0.0}, parameters={"k": SPEED, "c": 0.04}).solve()


def test_a_crisis_states_the_error_of_its_time_step_which_can_be_shortened(fast):
    exact = SIGMA * np.exp(-SPEED * np.arange(5) / 4)
    with pytest.warns(km.AccuracyWarning, match="time step moves the mean response"):
        coarse = km.crisis(fast, shock=1, quarters=4, paths=64)
    fine = km.crisis(fast, shock=1, quarters=4, paths=64, steps_per_quarter=128)
    for result in coarse, fine:
        errors = np.abs(result["z"].sel(statistic="mean").values - exact)
        assert result["z"].attrs["step_error"] == pytest.approx(errors, rel=0.15, abs=1e-9)
    assert "0.01181" not in repr(coarse)
    with pytest.raises(km.InputError, match="quarters × steps_per_quarter"):
        km.crisis(fast, quarters=1000, paths=1, steps_per_quarter=128)


def test_a_simulation_states_how_far_its_time_step_raises_a_standard_deviation(fast):
    with pytest.warns(km.AccuracyWarning, match="overstate standard deviations by 3.1%"):
        paths = km.simulate(fast, paths=256)
    excess = float(paths["z_sd"].mean()) / (SIGMA / np.sqrt(2 * SPEED)) - 1
    assert excess == pytest.approx(paths.attrs["step_error"], rel=0.15)


def test_a_standard_deviation_given_a_rare_event_is_not_withheld(fast):
    sd = SIGMA / np.sqrt(2 * SPEED)
    row = fast.long_run("binding_low").loc["z"]
    assert abs(row["sd"] - stats.truncnorm(-np.inf, -0.04 / sd, 0, sd).std()) <= row["sd_error"] < 1e-4


def test_the_chance_of_default_counts_crossings_between_steps():
    solution, paths, years = default.model.solve(), 100_000, 10
    distance, drift, spread = np.log(0.04 / solution.edges["delta"][0]), -(SIGMA**2) / 2, SIGMA * np.sqrt(years)
    chance = stats.norm.cdf((-distance - drift * years) / spread)
    chance += np.exp(-2 * drift * distance / SIGMA**2) * stats.norm.cdf((-distance + drift * years) / spread)
    stopped = km.simulate(solution, start=[0.04], paths=paths, quarters=4 * years)["stopped"]
    assert abs(float(stopped.mean()) - chance) < 3 * np.sqrt(chance * (1 - chance) / paths)


def test_a_path_states_the_time_steps_error_in_each_quantity():
    solution = intermediaries.model.solve()
    with pytest.warns(km.AccuracyWarning):
        coarse, fine = (km.follow(solution, [-3] * 8, steps_per_quarter=steps) for steps in (None, 128))
    assert any("time step moves premium" in each for each in coarse.warnings)
    assert np.abs(coarse["premium"] - fine["premium"]).max() < 1.2 * coarse["premium"].attrs["step_error"]
