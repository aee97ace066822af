// The chosen result: its figures, plots and records.

const ELEMENTS = {
  a_au: "a (au)",
  e: "e",
  i_deg: "i (°)",
  node_deg: "node (°)",
  peri_deg: "arg. perihelion (°)",
  mean_anomaly_deg: "mean anomaly (°)",
  q_au: "q (au)",
  perihelion_mjd_tdb: "perihelion (MJD)",
};

function factsOf(row, detail) {
  const fit = has("rms_arcsec")
    ? [`rms ${fixed(row.rms_arcsec, 2)}″`, `χ² ${fixed(detail.chi2, 1)} on ${detail.dof} dof`]
    : [`within ${fixed(row.separation_arcsec, 2)}″ of its prediction`];
  const arc = `${counted(row.nights, "night")} over ${fixed(row.arc_days, 1)} days`;
  return [arc, ...fit, `H ${fixed(row.absolute_magnitude, 1)}`, `chance ${probability(row.chance)}`].join(" · ");
}

function remarksOn(row, detail) {
  const unnamed = `It cannot go in an identification file, which takes no ${RUN.noun} ${RUN.submission.leaves_out}.`;
  return [
    ...(row.missed.length ? [] : [element("li", "It meets the MPC's rules.", "good")]),
    ...[...detail.remarks, ...(detail.identification ? [] : [unnamed])].map((remark) => element("li", remark)),
  ];
}

function showDetail(row, detail) {
  const { orbit, tracklets } = detail;
  byId("name").textContent = `${row.id} ${detail.name ?? ""}`.trim();
  byId("badges").replaceChildren(classBadge(row));
  byId("facts").textContent = factsOf(row, detail);
  byId("remarks").replaceChildren(...remarksOn(row, detail));
  byId("epoch").textContent = `at MJD ${tickText(orbit.epoch_mjd_tdb)} TDB`;
  fillTable("elements", [
    ["", "value", orbit.sigma ? "1σ" : ""],
    ...Object.entries(ELEMENTS).map(([key, label]) => [label, ...withError(orbit[key], orbit.sigma?.[key])]),
    ...orbit.recoil_au_day2.map((a, k) => [`A${k + 1} (au/day²)`, a.toExponential(2), ""]),
  ]);
  const matches = detail.matches?.map(([miss, chi2, chance]) => [fixed(miss, 2), fixed(chi2, 1), probability(chance)]);
  fillTable("tracklets", [
    ["name", "stn", "UTC", "obs", ...(matches ? ["miss″", "χ²", "chance"] : [])],
    ...tracklets.map(([name, station, mjd, count], k) =>
      [name, station, isoTime(mjd).slice(0, 16), count].concat(matches?.[k] ?? []),
    ),
  ]);
  byId("records").textContent = detail.records || "80 columns have no room for a station code of four characters.";
  byId("copy").hidden = !detail.records;

  const seen = detail.observations;
  const times = [...seen.mjd_utc].sort((a, b) => a - b);
  const [first, last] = [times[0], times.at(-1)];
  const margin = Math.min(10, Math.max(0.02, 0.1 * (last - first)));
  const course = spaced(first - margin, last + margin, Math.min(2000, 150 + Math.round((last - first) / 2)));
  const looks = course.map((mjd) => lookAt(orbit, mjd));
  const days = (mjd) => mjd - Math.floor(first);
  const time = { range: [days(course[0]), days(course.at(-1))], label: `days from ${isoTime(first).slice(0, 10)}` };
  const [seenDays, light] = [seen.mjd_utc.map(days), looks.map(({ dimming }, k) => [days(course[k]), dimming])];
  drawTrack(seen, looks);
  drawResiduals(seen, seenDays, time);
  drawMagnitudes(seen, seenDays, time, row.absolute_magnitude, light);
  drawOrbit(orbit, tracklets.map(([, , mjd]) => mjd));
}

function drawTrack(seen, looks) {
  const wrapped = compactly([...seen.ra_deg, ...looks.map((look) => look.ra_deg)]);
  const points = seen.ra_deg.map((ra, k) => [wrapped(ra), seen.dec_deg[k]]);
  const path = looks.map((look) => [wrapped(look.ra_deg), look.dec_deg]);
  const plot = chart("track", ...skyAxes([...points, ...path], 0.005));
  plot.line(path.map((point, k) => (k && Math.abs(point[0] - path[k - 1][0]) > 180 ? [NaN, NaN] : point)), COLOURS.grey);
  plot.dots(points, COLOURS.blue);
  plot.dots(points.slice(0, 1), COLOURS.blue, 6, "ring");
}

function drawResiduals(seen, days, time) {
  const misses = [...seen.east_arcsec, ...seen.north_arcsec];
  const range = extent(misses.flatMap((miss) => [miss, -miss]), 0.5);
  const plot = chart("residuals", time, { range, label: "observed − computed (″)" });
  plot.line(time.range.map((day) => [day, 0]), COLOURS.grey);
  for (const [arcsec, colour, shape] of [
    [seen.east_arcsec, COLOURS.blue, "disc"],
    [seen.north_arcsec, COLOURS.orange, "triangle"],
  ]) {
    const points = days.map((day, k) => [day, arcsec[k]]);
    plot.dots(points.filter((_, k) => seen.used[k]), colour, 2.5, shape);
    plot.dots(points.filter((_, k) => !seen.used[k]), colour, 3.5, "cross");
  }
}

function drawMagnitudes(seen, days, time, absoluteMagnitude, light) {
  const expected = absoluteMagnitude == null ? [] : light.map(([day, dimming]) => [day, absoluteMagnitude + dimming]);
  const range = extent([...seen.magnitude, ...expected.map(([, magnitude]) => magnitude)], 1).reverse();
  const measured = seen.magnitude.some((magnitude) => magnitude != null);
  const plot = chart("magnitudes", time, { range, label: "V", ticks: measured || expected.length ? null : [] });
  plot.line(expected, COLOURS.grey);
  plot.dots(days.map((day, k) => [day, seen.magnitude[k]]), COLOURS.blue);
  if (!measured) plot.text("no photometry", [(time.range[0] + time.range[1]) / 2, (range[0] + range[1]) / 2]);
}

function drawOrbit(orbit, times) {
  const [curve, places] = [conic(orbit), times.map((mjd) => positionAt(orbit, mjd))];
  const farthest = (points) => Math.max(1, ...points.map(([x, y]) => Math.hypot(x, y)));
  const reach = 1.12 * Math.min(farthest(curve), 4 * farthest(places));
  const plot = chart("above", { label: "ecliptic x (au)" }, { range: [-reach, reach], label: "y (au)" }, true);
  for (const [name, path] of Object.entries(SYSTEM.planets_au)) {
    const lowest = path.reduce((low, point) => (point[1] < low[1] ? point : low));
    plot.line(path, COLOURS.grey, 0.6);
    if (name !== "Earth" && -lowest[1] > 0.15 * reach && -lowest[1] < 0.85 * reach) plot.text(name, lowest);
  }
  plot.line(curve, COLOURS.blue, 1.3);
  plot.dots(places, COLOURS.blue, 3);
  plot.dots(times.map(earthAt), COLOURS.green, 2);
  plot.dots([[0, 0]], "orange", 3);
}
