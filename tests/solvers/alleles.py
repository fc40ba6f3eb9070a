"""A model with no finance in it, and a closed form.

x and y are the frequencies of two alleles, which mutate and drift independently, so their long run is a product of
two beta distributions. A field u is damped more strongly where it is positive, and feeds a second field v. The
sources are made up so that u = exp(z) - 1 + max(z, 0)³ with z = x + sin(2y)/4 - level, and v = cos(x + 2y).
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from solvers.backends.backend import namespace
from solvers.equations.model import Model, Outputs


class Rates(NamedTuple):
    level: float = 0.6
    up: float = 2.0
    down: float = 3.0
    damping: float = 5.0


class Alleles(Rates, Model):
    __slots__ = ()

    fields = 2
    quantities = ("u", "v", "slope", "damped")
    measured = ("u", "v", "slope")
    indicators = ("damped",)

    @property
    def parameters(self):
        return namespace(*self).array(self, float)

    def with_parameters(self, parameters):
        return type(self)(*parameters)

    def height(self, xp, x, y):
        """The jet of z."""
        return x + xp.sin(2 * y) / 4 - self.level, 1, xp.cos(2 * y) / 2, 0, 0, -xp.sin(2 * y)

    def exact(self, xp, x, y, damped):
        """The jets of u and of v."""
        z, z_x, z_y, *second = self.height(xp, x, y)
        past = xp.where(damped, z, 0.0)
        u, slope, bend = xp.expm1(z) + past**3, xp.exp(z) + 3 * past**2, xp.exp(z) + 6 * past
        v, turn = xp.cos(x + 2 * y), -xp.sin(x + 2 * y)
        products = z_x * z_x, z_x * z_y, z_y * z_y
        return (
            (u, slope * z_x, slope * z_y, *(bend * a + slope * b for a, b in zip(products, second, strict=True))),
            (v, turn, 2 * turn, -v, -2 * v, -4 * v),
        )

    def outputs(self, xp, x, y, f, regime=None, other=None):
        damped = f[0][0] > 0 if regime is None else regime == 1
        drift = (self.up * (1 - x) - self.down * x) / 2, (4 * (1 - y) - 2 * y) / 2

        def sides(u, v):
            def generator(g):
                return drift[0] * g[1] + drift[1] * g[2] + x * (1 - x) * g[3] / 2 + y * (1 - y) * g[5] / 2

            return generator(u) - (1 + self.damping * damped) * u[0] + 0.1 * v[0], generator(v) - v[0] + u[0] ** 2

        sources = sides(*self.exact(xp, x, y, damped))
        return Outputs(
            rates=[side - source for side, source in zip(sides(*f), sources, strict=True)],
            quantities={"u": f[0][0], "v": f[1][0], "slope": f[0][1], "damped": damped},
            drift=drift,
            diffusions=[(xp.sqrt(x * (1 - x)), 0 * y), (0 * x, xp.sqrt(y * (1 - y)))],
            regime=damped.astype(int),
            switch=f[0][0],
        )

    def boundary(self, y):
        return self.level - np.sin(2 * y) / 4

    def long_run_mean(self, function):
        """Of `function(x, y, damped)`, by Gauss quadrature on either side of the boundary."""
        nodes, weights = np.polynomial.legendre.leggauss(60)
        t, weights = (nodes + 1) / 2, weights / 2
        y, total = t[None], 0.0
        for start, end, damped in ((0.0, self.boundary(y), False), (self.boundary(y), 1.0, True)):
            x = start + (end - start) * t[:, None]
            density = stats.beta.pdf(x, self.up, self.down) * stats.beta.pdf(y, 4, 2)
            total += weights @ ((end - start) * density * function(x, y, damped)) @ weights
        return total
