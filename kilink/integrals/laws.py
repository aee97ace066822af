"""The conservation laws as functions of (ρ1, ρ2), in the paper's notation and for any kind of number.

Scalar products are expanded by hand, leaving out what e·e = 1 and e·ė = 0 cancel. That keeps the degrees
exact when the ranges are polynomials.
"""

from typing import Any, NamedTuple

from kilink.integrals.polynomials import Number
from kilink.orbits import vectors
from kilink.orbits.attributable import Sighting
from kilink.orbits.vectors import Vector


def _uncompiled(function: Any) -> Any:
    return getattr(function, "py_func", function)


dot, cross = _uncompiled(vectors.dot), _uncompiled(vectors.cross)


class Quadratic(NamedTuple):
    """q20 ρ1² + q10 ρ1 + q02 ρ2² + q01 ρ2 + q00."""

    q20: Number
    q10: Number
    q02: Number
    q01: Number
    q00: Number


class Pair(NamedTuple):
    """Two sightings, and what equal angular momenta make of them."""

    first: Sighting
    second: Sighting
    conic: Quadratic
    rho1_dot: Quadratic
    rho2_dot: Quadratic


class Body(NamedTuple):
    """The body at one sighting."""

    seen: Sighting
    rho: Number
    rho_dot: Number


def quadratic_at(form: Quadratic, rho1: Number, rho2: Number) -> Number:
    return (rho1 * form.q20 + form.q10) * rho1 + ((rho2 * form.q02 + form.q01) * rho2 + form.q00)


def d_of(seen: Sighting) -> Vector:
    """D, the normal to the plane of the Sun, the observer and the body."""
    return cross(seen.q, seen.e)


def _efg(seen: Sighting) -> tuple[Vector, Vector, Vector]:
    """E, F and G of the angular momentum c = D ρ̇ + E ρ² + F ρ + G."""
    f = cross(seen.q, seen.e_dot) + cross(seen.e, seen.q_dot)
    return cross(seen.e, seen.e_dot), f, cross(seen.q, seen.q_dot)


def pair_of(first: Sighting, second: Sighting) -> Pair:
    """Project c1 = c2, which is D1 ρ̇1 − D2 ρ̇2 = J(ρ1, ρ2), on three axes."""
    (e1, f1, g1), (e2, f2, g2) = _efg(first), _efg(second)
    d1, d2 = d_of(first), d_of(second)
    w = cross(d1, d2)

    def j_along(axis: Vector, scale: Number = 1) -> Quadratic:
        return Quadratic(*(dot(term, axis) * scale for term in (-e1, -f1, e2, f2, g2 - g1)))

    scale = 1 / dot(w, w)
    return Pair(first, second, j_along(w), j_along(cross(d2, w), scale), j_along(cross(d1, w), scale))


def bodies_at(pair: Pair, rho1: Number, rho2: Number) -> tuple[Body, Body]:
    return (
        Body(pair.first, rho1, quadratic_at(pair.rho1_dot, rho1, rho2)),
        Body(pair.second, rho2, quadratic_at(pair.rho2_dot, rho1, rho2)),
    )


def r_squared(body: Body) -> Number:
    (_, e, _, q, _), rho, _ = body
    return (rho + 2 * dot(q, e)) * rho + dot(q, q)


def _w_squared(body: Body) -> Number:
    """Of w = q̇ + ρ ė, the velocity without its term in ρ̇."""
    (_, _, e_dot, _, q_dot), rho, _ = body
    return (rho * dot(e_dot, e_dot) + 2 * dot(q_dot, e_dot)) * rho + dot(q_dot, q_dot)


def _r_dot_w(body: Body) -> Number:
    (_, e, e_dot, q, q_dot), rho, _ = body
    return rho * (dot(e, q_dot) + dot(q, e_dot)) + dot(q, q_dot)


def v_squared(body: Body) -> Number:
    return (body.rho_dot + 2 * dot(body.seen.q_dot, body.seen.e)) * body.rho_dot + _w_squared(body)


def r_dot_v(body: Body) -> Number:
    return (body.rho + dot(body.seen.q, body.seen.e)) * body.rho_dot + _r_dot_w(body)


def r_along(body: Body, axis: Vector) -> Number:
    return body.rho * dot(body.seen.e, axis) + dot(body.seen.q, axis)


def _w_along(body: Body, axis: Vector) -> Number:
    """w·axis, which is v·axis for an axis normal to the line of sight."""
    return body.rho * dot(body.seen.e_dot, axis) + dot(body.seen.q_dot, axis)


def _v_along(body: Body, axis: Vector) -> Number:
    return body.rho_dot * dot(body.seen.e, axis) + _w_along(body, axis)


def kinetic_excess(body: Body, other: Body) -> Number:
    """Twice the difference of the kinetic energies."""
    return v_squared(body) - v_squared(other)


def xi_along_sight(body: Body, other: Body) -> Number:
    """2 ξ·e1 for bodies in the order (1, 2), and 2 ξ·e2 for (2, 1): Laplace-Lenz and energy, with no z."""
    e = body.seen.e
    # (r − r_other) × e = offset + ρ_other × normal
    offset, normal = cross(body.seen.q - other.seen.q, e), cross(e, other.seen.e)
    own_sweep = _w_along(body, offset) + other.rho * _w_along(body, normal)
    other_sweep = _v_along(other, offset) + other.rho * _w_along(other, normal)
    radial = r_dot_v(other) * other_sweep - r_dot_v(body) * own_sweep
    return kinetic_excess(body, other) * r_along(other, d_of(body.seen)) + 2 * radial


def _v_cross_c_along(body: Body, axis: Vector) -> Number:
    """(|v|² r − (r·v) v)·axis, by powers of ρ̇ so that the terms in ρ̇² ρ cancel exactly."""
    (_, e, _, q, q_dot), rho, rho_dot = body
    height, drift, radial = r_along(body, axis), _w_along(body, axis), _r_dot_w(body)
    square = dot(q, axis) - dot(q, e) * dot(e, axis)
    linear = height * (2 * dot(q_dot, e)) - (rho + dot(q, e)) * drift - radial * dot(e, axis)
    return (rho_dot * square + linear) * rho_dot + (_w_squared(body) * height - radial * drift)


def potential_from_lenz(body: Body, other: Body) -> tuple[Number, Number]:
    """Numerator and denominator of the body's z = μ/|r| that conserves Laplace-Lenz along the other's D."""
    axis = d_of(other.seen)
    return _v_cross_c_along(body, axis) + r_dot_v(other) * _w_along(other, axis), r_along(body, axis)


def squared_lenz(body: Body, other: Body, mu: Number) -> Number:
    """The paper's 𝒫 for bodies in the order (2, 1): z from Laplace-Lenz, put into z² |r|² = μ²."""
    numerator, height = potential_from_lenz(body, other)
    return r_squared(body) * (numerator * numerator) - (height * height) * (mu * mu)


def squared_energy(first: Body, second: Body, mu: Number) -> Number:
    """Equal energies, squared twice to clear |r1| and |r2|: of degree 24."""
    excess, r1, r2 = kinetic_excess(first, second), r_squared(first), r_squared(second)
    once = (excess * excess) * (r1 * r2) - (r1 + r2) * (4 * mu * mu)
    return once * once - (r1 * r2) * (64 * mu**4)


def rho_prime(seen: Sighting, other: Sighting) -> Number:
    """ρ′, the range at which the line of sight of `seen` meets the plane normal to the other's D."""
    axis = d_of(other)
    return -dot(seen.q, axis) / dot(seen.e, axis)


def rho_second(seen: Sighting) -> Number:
    """ρ″, the range at which the angular momentum is normal to the line of sight."""
    return dot(cross(seen.q, seen.q_dot), seen.e) / dot(cross(seen.e, seen.e_dot), seen.q)
