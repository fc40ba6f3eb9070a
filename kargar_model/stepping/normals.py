"""Standard normal draws that are a pure function of the seed, the path and the step.

Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) turns the key `seed` and the counter
(step // 2, path) into 128 bits, and the Box-Muller transform turns those into the draws of two
consecutive steps, with tails out to 8.5 standard deviations. The logarithm, sine and cosine are
written as series, because calls to the C library would stop the loop from being vectorised.
"""

import math

import numpy as np
from numpy.typing import NDArray

from kargar_model.stepping.compiled import inlined, kernel

U = np.uint64
_LOW = U(0xFFFFFFFF)
_ONE = U(0x3FF0000000000000)
_MANTISSA = U(0x000FFFFFFFFFFFFF)
_ATANH = tuple(1 / (2 * k + 1) for k in reversed(range(10)))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(10)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(11)))


@inlined
def philox(a: U, b: U, c: U, d: U, key: U) -> tuple[U, U, U, U]:
    """Four 32-bit words from four, each held in 64 bits."""
    low, high = key & _LOW, key >> U(32)
    for _ in range(10):
        first, second = (a & _LOW) * U(0xD2511F53), (c & _LOW) * U(0xCD9E8D57)
        a, b, c, d = (second >> U(32)) ^ b ^ low, second, (first >> U(32)) ^ d ^ high, first
        low, high = low + U(0x9E3779B9), high + U(0xBB67AE85)
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


@inlined
def _series(coefficients: tuple[float, ...], z: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * z + coefficient
    return total


@inlined
def _as_float(bits: U) -> float:
    return U(bits).view(np.float64)


@inlined
def _log(u: float) -> float:
    # Adding this offset carries mantissas above √2 into the exponent, leaving one in [√½, √2).
    bits = np.float64(u).view(np.uint64) + (_ONE - U(0x3FE6A09E667F3BCD))
    mantissa = _as_float((bits & _MANTISSA) + U(0x3FE6A09E667F3BCD))
    exponent = _as_float((bits >> U(52)) | U(0x4330000000000000)) - (2.0**52 + 1023)
    ratio = (mantissa - 1) / (mantissa + 1)
    return exponent * math.log(2) + 2 * ratio * _series(_ATANH, ratio * ratio)


@kernel
def fill_normals(seed: int, first_path: int, pair: int, even: NDArray[np.float64], odd: NDArray[np.float64]) -> None:
    """The draws of steps 2·pair and 2·pair + 1, for as many consecutive paths as the arrays hold."""
    counter, key = U(pair), U(seed)
    for k in range(len(even)):
        a, b, c, d = philox(counter & _LOW, counter >> U(32), U(first_path + k), U(0), key)
        radius = math.sqrt(-2 * _log(_as_float(((a << U(20)) ^ (b >> U(12))) | _ONE) - (1 - 2.0**-53)))
        angle = math.pi * (_as_float(((c << U(20)) ^ (d >> U(12))) | _ONE) - 1.5)
        # The angle covers half the circle, and one spare bit chooses the half.
        signed = _as_float(np.float64(radius).view(np.uint64) ^ (d << U(63)))
        even[k] = signed * _series(_COSINE, angle * angle)
        odd[k] = signed * angle * _series(_SINE, angle * angle)
