"""The records that the Python API returns and JSON Lines spells out. docs/output.md explains each field."""

from typing import Literal, NotRequired, TypedDict


class TrackletRecord(TypedDict):
    name: str
    station: str
    mjd_utc: float
    observations: int
    detections: NotRequired[list[str | int]]


class ElementSigmas(TypedDict):
    a_au: float | None
    e: float | None
    i_deg: float | None
    node_deg: float | None
    peri_deg: float | None
    mean_anomaly_deg: float | None
    q_au: float | None
    perihelion_mjd_tdb: float | None


class OrbitRecord(TypedDict):
    """Heliocentric, on the ecliptic of J2000."""

    epoch_mjd_tdb: float
    a_au: float
    e: float
    i_deg: float
    node_deg: float
    peri_deg: float
    mean_anomaly_deg: float
    q_au: float
    perihelion_mjd_tdb: float


class PairOrbit(OrbitRecord):
    """The likeliest orbit in one valley of a pair's χ²."""

    rho1_au: float
    rho2_au: float
    revolutions: int
    chi2: float
    sigma: ElementSigmas


class RootOrbit(OrbitRecord):
    """The orbit that a root of a polynomial gives."""

    rho1_au: float
    rho2_au: float
    rho1_dot_au_day: float
    rho2_dot_au_day: float
    bound: bool
    chi4: NotRequired[float | None]


class MethodRecord(TypedDict):
    """What one polynomial says about a pair."""

    degree: NotRequired[int | None]
    roots: list[float]
    orbits: list[RootOrbit]
    outcome: str
    epsilon: NotRequired[float | None]
    laws: NotRequired[str]
    spurious_roots: NotRequired[list[float]]


class PairRecord(TypedDict):
    """Two tracklets, of which `a` is the earlier, and the verdict on them."""

    a: TrackletRecord
    b: TrackletRecord
    verdict: Literal["accept", "reject", "undecided"]
    reason: str
    reason_code: str
    chi2: float | None
    chi2_limit: float
    chance: float | None
    orbit: PairOrbit | None
    other_orbits: list[PairOrbit]
    p9: MethodRecord
    p18: MethodRecord
    gcd: MethodRecord
    unbound_chi2: float | None
    perturbed: bool
    systems: NotRequired[dict[str, MethodRecord]]


class IntervalsRecord(TypedDict):
    """Each is a low and a high end."""

    q_au: list[float | None]
    e: list[float | None]
    i_deg: list[float | None]
    absolute_magnitude: list[float | None]


class ComponentRecord(TypedDict):
    """One Gaussian of the mixture that stands for the errors of a short arc's orbit."""

    weight: float
    epoch_mjd_tdb: float
    absolute_magnitude: float | None
    state: list[float]
    state_covariance: list[list[float]]


class LinkOrbit(OrbitRecord):
    sigma: ElementSigmas
    covariance: list[list[float | None]]
    perturbed: bool
    recoil: Literal["thermal", "comet", "distant_comet"] | None
    state: list[float]
    state_covariance: list[list[float]]
    interval95: IntervalsRecord
    moid_au: float | None
    mixture: list[ComponentRecord]


class SampleOrbit(OrbitRecord):
    absolute_magnitude: float | None
    state: list[float]


class ClassesRecord(TypedDict):
    """Probabilities, which add up to one."""

    neo: float | None
    mars_crosser: float | None
    main_belt: float | None
    trojan: float | None
    centaur: float | None
    tno: float | None
    unbound: float | None
    other: float | None


class ImpactRecord(TypedDict):
    probability: float | None
    mjd_utc: float | None


class MpcRulesRecord(TypedDict):
    met: bool
    missed: list[str]


class ResidualRecord(TypedDict):
    """Observed minus computed. `tracklet` is an index into the link's tracklets."""

    tracklet: int
    mjd_utc: float
    east_arcsec: float | None
    north_arcsec: float | None
    used: bool


class RivalRecord(TypedDict):
    """The likeliest account in which a link is not one body."""

    kind: str
    tracklets: list[str]
    chance: float


class LinkRecord(TypedDict):
    """The tracklets of one object, in order of time, and their orbit."""

    id: str
    tracklets: list[TrackletRecord]
    nights: int
    arc_days: float
    rms_arcsec: float
    chi2: float
    dof: int
    orbit: LinkOrbit
    absolute_magnitude: float | None
    chance: float | None
    close_rival: bool
    mpc_rules: MpcRulesRecord
    same_object_as: list[str]
    classes: ClassesRecord
    impact: ImpactRecord
    set_aside: list[int]
    rival: RivalRecord | None
    residuals: NotRequired[list[ResidualRecord]]
    name: NotRequired[str]
    samples: NotRequired[list[SampleOrbit]]
    change: NotRequired[Literal["new", "grown", "shrunk", "merged", "withdrawn"]]  # these two: from a store
    former_ids: NotRequired[list[str]]


class ObjectRecord(TypedDict):
    designation: str
    packed: str


class SecondObject(ObjectRecord):
    chance: float


class IdentificationRecord(TypedDict):
    """A tracklet, and the known object that it is."""

    tracklet: TrackletRecord
    object: ObjectRecord
    separation_arcsec: float
    chi2: float
    chance: float
    second: SecondObject | None
    mpc_rules: MpcRulesRecord
    time_offset_seconds: NotRequired[float | None]
    cross_track_arcsec: NotRequired[float | None]
    magnitude_residual: NotRequired[float | None]


class EllipseRecord(TypedDict):
    """A centre, the semi-axes, and the position angle of the longer."""

    ra_deg: float
    dec_deg: float
    major_arcsec: float
    minor_arcsec: float
    angle_deg: float


class PlaceRecord(TypedDict):
    ra_deg: float | None
    dec_deg: float | None
    rate_east_deg_day: float | None
    rate_north_deg_day: float | None
    magnitude_v: float | None


class EphemerisRecord(TypedDict):
    """One orbit at one time. The position is astrometric, ICRF; the ellipse is 1σ."""

    name: str
    station: str
    mjd_utc: float
    ra_deg: float | None
    dec_deg: float | None
    rate_east_deg_day: float | None
    rate_north_deg_day: float | None
    magnitude_v: float | None
    range_au: float | None
    sun_distance_au: float | None
    elongation_deg: float | None
    sigma_major_arcsec: float | None
    sigma_minor_arcsec: float | None
    sigma_angle_deg: float | None
    altitude_deg: float | None
    sun_altitude_deg: float | None
    moon_distance_deg: float | None
    area95_deg2: float | None
    impact_mjd_utc: float | None
    impacted: float
    region95: list[EllipseRecord]
    samples: NotRequired[list[PlaceRecord]]
