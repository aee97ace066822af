"""p18: angular momentum, Laplace-Lenz and ζ2, interpolated by a discrete Fourier transform.

p20 is the product of 𝒫 at the two points of the conic over ρ2, and p18 = p20 / (ρ2 − ρ2′)². The paper
samples it at the 32nd roots of unity. Here they are turned by half a step, so that none is real and none can
hit ρ2′, and 16 of them give the others by conjugation. Nothing is divided by the difference of the two ρ1, so
a double root of q does no harm. A circle's values fix well only the terms that are large on it; each
coefficient is therefore taken from the best of several circles.
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.compiling.unrolling import items_like, unrolled
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.integrals.elimination import Coefficients
from kilink.integrals.laws import Pair, bodies_at, rho_prime, squared_lenz
from kilink.integrals.polynomials import Number

_RADII_AU = np.array([0.25, 2.0, 24.0])
_HALF = 16
_ANGLES = np.pi * (np.arange(_HALF) + 0.5) / _HALF
_NODE_REAL, _NODE_IMAG = (np.outer(_RADII_AU, part(_ANGLES)).ravel() for part in (np.cos, np.sin))
_NODES = len(_NODE_REAL)
_TERMS, _PADDED_TERMS = 19, 20
_COSINES, _SINES = (part(np.outer(_ANGLES, np.arange(_PADDED_TERMS))) / _HALF for part in (np.cos, np.sin))
_INVERSE_POWERS = _RADII_AU[:, None] ** -np.arange(_PADDED_TERMS, dtype=float)
_MODEL = (0.0,) * _TERMS

# Scratch memory: real and imaginary parts at the nodes, one circle's sums, the coefficients and their errors.
_IMAG, _SUMS, _BEST, _ERRORS = _NODES, 2 * _NODES, 2 * _NODES + _PADDED_TERMS, 2 * _NODES + 2 * _PADDED_TERMS
SAMPLES_SIZE = _ERRORS + _PADDED_TERMS

_rho_prime = unrolled(rho_prime)


@unrolled
def _script_p(pair: Pair, rho1: Number, rho2: Number) -> Number:
    first, second = bodies_at(pair, rho1, rho2)
    return squared_lenz(second, first, GM)


@inlined
def _either_root(z: complex) -> complex:
    """A square root, with no branch or library call that would keep a loop from being vectorised."""
    large = math.sqrt(0.5 * (math.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)) + 1e-300)
    small = 0.5 * z.imag / large
    return complex(large if z.real > 0.0 else small, small if z.real > 0.0 else large)


@inlined
def _inverse(z: complex) -> complex:
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)


@kernel
def _sample(pair: Pair, samples: np.ndarray) -> None:
    conic, shared_root = pair.conic, _rho_prime(pair.second, pair.first)
    centre, scale = -0.5 * conic.q10 / conic.q20, 1.0 / conic.q20
    for h in range(_NODES):
        rho2 = complex(_NODE_REAL[h], _NODE_IMAG[h])
        half_gap = _either_root(centre * centre - ((conic.q02 * rho2 + conic.q01) * rho2 + conic.q00) * scale)
        p20 = _script_p(pair, centre + half_gap, rho2) * _script_p(pair, centre - half_gap, rho2)
        p18 = p20 * _inverse((rho2 - shared_root) * (rho2 - shared_root))
        samples[h], samples[_IMAG + h] = p18.real, p18.imag


@inlined
def _invert_circle(samples: np.ndarray, circle: int) -> None:
    """Inverse DFT of one circle. Its coefficients replace those that have a larger rounding error."""
    size = 0.0
    for k in range(_PADDED_TERMS):
        samples[_SUMS + k] = 0.0
    for h in range(_HALF):
        real, imag = samples[circle * _HALF + h], samples[_IMAG + circle * _HALF + h]
        size += abs(real) + abs(imag)
        for k in range(_PADDED_TERMS):
            samples[_SUMS + k] += real * _COSINES[h, k] + imag * _SINES[h, k]
    for k in range(_TERMS):
        error = size * _INVERSE_POWERS[circle, k]
        if circle == 0 or error < samples[_ERRORS + k]:
            samples[_BEST + k], samples[_ERRORS + k] = samples[_SUMS + k] * _INVERSE_POWERS[circle, k], error


@kernel
def p18_coefficients(pair: Pair, samples: np.ndarray) -> Coefficients:
    """From the constant term up. `samples` is scratch memory of SAMPLES_SIZE."""
    _sample(pair, samples)
    for circle in range(len(_RADII_AU)):
        _invert_circle(samples, circle)
    return items_like(_MODEL, samples[_BEST:])
