import runpy

import pytest

from kargar_model.custom.gallery.kargar import model as gallery_kargar

TWO_SHOCKS = '''
import kargar_model as km
from kargar_model import xp


def vasicek(s, u, p):
    """An Ornstein-Uhlenbeck state under two shocks. V is the value of the flow 1 + z, and the floor is at z = c."""
    drift, diffusion = p.k * (p.z_bar - s.z), [p.s1, p.s2]
    value = 1 + s.z - p.rho * u.V + drift * u.V_z + (p.s1**2 + p.s2**2) / 2 * u.V_z_z
    return {"V": value}, {
        "floored": xp.where(s.binds("floor", s.z - p.c), p.c, s.z),
        "interest_rate": s.z,
        "dividend_yield": 1 / u.V,
        "drift_z": drift,
        "diffusion_z": diffusion,
        "price_of_risk": [0.1, -0.2],
        "growth_dividends": 0.02,
        "exposure_dividends": [0.03, 0.01],
    }


model = km.Model(
    vasicek,
    states={"z": km.State(km.Cut(-0.3), km.Cut(0.36))},
    unknowns={"V": 10.0},
    parameters={"k": 0.5, "z_bar": 0.03, "s1": 0.016, "s2": -0.012, "rho": 0.05, "c": 0.01},
    labels={
        "interest_rate": ("Short rate", "% a year"),
        "V": ("Value", "years"),
        "binding_floor": "Floor",
        "k": "Speed of reversion",
    },
    headline=["interest_rate", "V", "floored"],
)
'''


@pytest.fixture(scope="session")
def two_shocks_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "vasicek.py"
    path.write_text(TWO_SHOCKS)
    return path


@pytest.fixture(scope="session")
def vasicek(two_shocks_file):
    return runpy.run_path(str(two_shocks_file))["model"]


@pytest.fixture(scope="session")
def rates(vasicek):
    return vasicek.solve()


@pytest.fixture(scope="session")
def own():
    """The baseline, as a user's model."""
    return gallery_kargar.solve()
