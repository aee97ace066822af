// Two-body motion on the axes of the ecliptic, for the curves alone: every figure comes from kilink's fit.

const DEGREE = Math.PI / 180;
const SYSTEM = RUN.solar_system;
const spaced = (from, to, count) => Array.from({ length: count }, (_, k) => from + ((to - from) * k) / (count - 1));
const turned = (x, y, angle) => [x * Math.cos(angle) - y * Math.sin(angle), x * Math.sin(angle) + y * Math.cos(angle)];

function pointAt(orbit, trueAnomaly) {
  const radius = (orbit.q_au * (1 + orbit.e)) / (1 + orbit.e * Math.cos(trueAnomaly));
  const [toNode, ahead] = turned(radius, 0, trueAnomaly + orbit.peri_deg * DEGREE);
  const [across, z] = turned(ahead, 0, orbit.i_deg * DEGREE);
  return [...turned(toNode, across, orbit.node_deg * DEGREE), z];
}

function conic(orbit) {
  const widest = orbit.e < 1 ? Math.PI : 0.99 * Math.acos(-1 / orbit.e);
  return spaced(-widest, widest, 720).map((anomaly) => pointAt(orbit, anomaly));
}

// Kepler's equation by bisection, which holds for any eccentricity.
function positionAt(orbit, mjd) {
  const e = orbit.e === 1 ? 1 + 1e-9 : orbit.e;
  const mean = Math.sqrt(SYSTEM.gm_au3_day2 * (Math.abs(1 - e) / orbit.q_au) ** 3) * (mjd - orbit.perihelion_mjd_tdb);
  let [low, high] = e < 1 ? [mean - 1, mean + 1] : [-50, 50];
  for (let k = 0; k < 60; k++) {
    const middle = (low + high) / 2;
    if ((e < 1 ? middle - e * Math.sin(middle) : e * Math.sinh(middle) - middle) < mean) low = middle;
    else high = middle;
  }
  const tangent = e < 1 ? Math.tan(low / 2) : Math.tanh(low / 2);
  return pointAt(orbit, 2 * Math.atan(Math.sqrt((1 + e) / Math.abs(1 - e)) * tangent));
}

function earthAt(mjd) {
  const days = mjd - SYSTEM.first_mjd;
  const [before, after] = SYSTEM.daily_earth_au.slice(Math.floor(days), Math.floor(days) + 2);
  return before.map((value, k) => value + (days % 1) * (after[k] - value));
}

// From the geocentre. `dimming` is V − H, with G = 0.15.
function lookAt(orbit, mjd) {
  const earth = earthAt(mjd);
  const lineTo = (body) => body.map((value, k) => value - earth[k]);
  const body = positionAt(orbit, mjd - Math.hypot(...lineTo(positionAt(orbit, mjd))) / SYSTEM.light_au_day);
  const line = lineTo(body);
  const [y, z] = turned(line[1], line[2], SYSTEM.obliquity_rad);
  const distances = Math.hypot(...body) * Math.hypot(...line);
  const cosine = body.reduce((sum, value, k) => sum + value * line[k], 0) / distances;
  const tangent = Math.tan(Math.acos(Math.max(-0.85, Math.min(1, cosine))) / 2);
  const phase = 0.85 * Math.exp(-3.33 * tangent ** 0.63) + 0.15 * Math.exp(-1.87 * tangent ** 1.22);
  return {
    ra_deg: Math.atan2(y, line[0]) / DEGREE,
    dec_deg: Math.atan2(z, Math.hypot(line[0], y)) / DEGREE,
    dimming: 2.5 * Math.log10(distances ** 2 / phase),
  };
}

// Right ascensions, shifted by whole turns to lie within half a turn of `centre`.
const around = (centre) => (ra) => ((((ra - centre + 180) % 360) + 360) % 360) + centre - 180;

// The shift that cuts the sky where these right ascensions leave the widest gap.
function compactly(ras) {
  const sorted = Float64Array.from(ras, around(180)).sort();
  const gaps = sorted.map((ra, k) => (sorted[k + 1] ?? sorted[0] + 360) - ra);
  const widest = gaps.reduce((best, gap, k) => (gap > gaps[best] ? k : best), 0);
  return around(sorted[widest] + gaps[widest] / 2 + 180);
}

function skyAxes(points, least) {
  const text = (ra) => tickText(around(180)(Number(ra.toFixed(6))));
  const steps = { 50: 60, 100: 90, 200: 180 }; // these divide a turn
  const ticks = (range, pixels) => roundValues(range, Math.max(3, pixels / 42), steps).map((ra) => [ra, text(ra)]);
  return [
    { range: extent(points.map(([ra]) => ra), least).reverse(), label: "right ascension (°)", ticks },
    { range: extent(points.map(([, dec]) => dec), least), label: "declination (°)" },
  ];
}
