// The chosen result's four plots. A tracklet at the pointer lights up in all of them.

const STATION_COLOURS = [COLOURS.blue, COLOURS.green, COLOURS.purple, COLOURS.orange, "#8c6d1f", "#1fa8bd"];
const PLOTS = Object.fromEntries(["track", "above", "residuals", "magnitudes"].map((id) => [id, zoomable(id)]));
const BREAK = [NaN, NaN];
let litTracklet;

function light(tracklet) {
  if (tracklet === litTracklet) return;
  litTracklet = tracklet;
  for (const plot of Object.values(PLOTS)) plot.redraw();
  [...byId("tracklets").rows].forEach((line, k) => line.classList.toggle("lit", k - 1 === tracklet));
}

// Each tracklet with its observations. The stations with the most tracklets get colours of their own.
function trackletsOf({ tracklets, observations: columns, rival = [] }) {
  const counts = new Map();
  for (const [, station] of tracklets) counts.set(station, (counts.get(station) ?? 0) + 1);
  const stations = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a));
  let next = 0;
  return tracklets.map(([name, station, mjd_utc, count], index) => {
    const colour = STATION_COLOURS[stations.indexOf(station)] ?? COLOURS.faint;
    const tracklet = { index, name, station, mjd_utc, colour, disputed: rival.includes(name), observations: [] };
    for (const stop = next + count; next < stop; next++) {
      const fields = Object.entries(columns).map(([field, column]) => [field, column[next]]);
      tracklet.observations.push({ tracklet, ...Object.fromEntries(fields) });
    }
    return tracklet;
  });
}

const tipOf = (seen) => [
  `${seen.tracklet.name}, station ${seen.tracklet.station}`,
  `${isoTime(seen.mjd_utc).slice(0, 16)} UTC${seen.magnitude == null ? "" : `, V ${seen.magnitude.toFixed(1)}`}`,
  seen.ra_deg != null && `RA ${seen.ra_deg.toFixed(5)}°, Dec ${seen.dec_deg.toFixed(5)}°`,
  seen.east_arcsec != null && `${fixed(seen.east_arcsec, 2)}″ east, ${fixed(seen.north_arcsec, 2)}″ north of the orbit`,
  seen.used === false && "Left out of the fit",
];

function drawFigures(row, orbit, tracklets) {
  const seen = tracklets.flatMap((tracklet) => tracklet.observations);
  const time = timeline(seen.map((one) => one.mjd_utc));
  const courses = time.spans.map(([first, last]) =>
    spaced(first, last, Math.min(1000, 100 + Math.round(last - first))).map((mjd) => ({ mjd, ...lookAt(orbit, mjd) })),
  );
  byId("detail").classList.toggle("years", time.spans.length > 2);
  litTracklet = undefined;
  const scenes = {
    track: trackScene(seen, courses),
    above: orbitScene(orbit, tracklets),
    residuals: residualScene(seen, time),
    magnitudes: magnitudeScene(seen, time, courses, row.absolute_magnitude),
  };
  for (const [id, { points, paint, ...axes }] of Object.entries(scenes)) {
    const pointsOf = (wanted) => points.filter(([, { tracklet }]) => wanted(tracklet)).map(([point]) => point);
    PLOTS[id].show({
      ...axes,
      subject: row,
      targets: () => points,
      tip: tipOf,
      hover: (item) => light(item?.tracklet.index),
      paint(plot) {
        plot.dots(pointsOf((tracklet) => tracklet.disputed), "#ffd966", 7);
        paint(plot);
        plot.dots(pointsOf((tracklet) => tracklet.index === litTracklet), COLOURS.ink, 5, "ring");
      },
    });
  }
}

function dotsByStation(plot, points) {
  for (const [colour, own] of Map.groupBy(points, ([, seen]) => seen.tracklet.colour)) {
    plot.dots(own.map(([point]) => point), colour);
  }
}

function trackScene(seen, courses) {
  const wrapped = compactly([...seen, ...courses.flat()].map(({ ra_deg }) => ra_deg));
  const place = ({ ra_deg, dec_deg }) => [wrapped(ra_deg), dec_deg];
  const [points, paths] = [seen.map((one) => [place(one), one]), courses.map((course) => course.map(place))];
  const [x, y] = skyAxes([...seen.map(place), ...paths.flat()], 0.005);
  function paint(plot) {
    paths.forEach((path, n) => {
      plot.line(path.map((point, k) => (k && Math.abs(point[0] - path[k - 1][0]) > 180 ? BREAK : point)), COLOURS.grey);
      const middle = path.length >> 1;
      if (paths.length > 1) plot.text(yearOf(courses[n][middle].mjd), path[middle]);
    });
    dotsByStation(plot, points);
    plot.dots([points[0][0]], seen[0].tracklet.colour, 6, "ring");
  }
  return { x, y, points, paint };
}

function residualScene(seen, time) {
  const parts = [
    ["east_arcsec", COLOURS.blue, "disc"],
    ["north_arcsec", COLOURS.orange, "triangle"],
  ];
  const place = (field) => (one) => [time.place(one.mjd_utc), one[field]];
  const points = parts.flatMap(([field]) => seen.map((one) => [place(field)(one), one]));
  const range = extent(points.flatMap(([[, miss]]) => [miss, -miss]), 0.5);
  function paint(plot) {
    plot.line(time.axis.range.map((end) => [end, 0]), COLOURS.grey);
    for (const gap of time.gaps) plot.band(gap, COLOURS.line);
    for (const [field, colour, shape] of parts) {
      plot.dots(seen.filter((one) => one.used).map(place(field)), colour, 2.5, shape);
      plot.dots(seen.filter((one) => !one.used).map(place(field)), colour, 3.5, "cross");
    }
  }
  return { x: time.axis, y: { range, label: "O − C (″)" }, points, paint };
}

function magnitudeScene(seen, time, courses, absoluteMagnitude) {
  const lines = (absoluteMagnitude == null ? [] : courses).map((course) =>
    course.map(({ mjd, dimming }) => [time.place(mjd), absoluteMagnitude + dimming]),
  );
  const points = seen.filter((one) => one.magnitude != null).map((one) => [[time.place(one.mjd_utc), one.magnitude], one]);
  const magnitudes = [...points.map(([point]) => point), ...lines.flat()].map(([, magnitude]) => magnitude);
  const range = extent(magnitudes, 1).reverse();
  function paint(plot) {
    for (const gap of time.gaps) plot.band(gap, COLOURS.line);
    for (const line of lines) plot.line(line, COLOURS.grey);
    dotsByStation(plot, points);
    if (!points.length) plot.text("no photometry", plot.ranges.map(([from, to]) => (from + to) / 2));
  }
  return { x: time.axis, y: { range, label: "V", ticks: magnitudes.length ? null : () => [] }, points, paint };
}

function orbitScene(orbit, tracklets) {
  const curve = conic(orbit);
  const points = tracklets.map((tracklet) => [positionAt(orbit, tracklet.mjd_utc), { tracklet, mjd_utc: tracklet.mjd_utc }]);
  const places = points.map(([place]) => place);
  const farthest = (all) => Math.max(1, ...all.map(([x, y]) => Math.hypot(x, y)));
  const reach = 1.12 * Math.min(farthest(curve), 4 * farthest(places));
  function paint(plot) {
    const height = plot.ranges[1][1] - plot.ranges[1][0];
    for (const [name, path] of Object.entries(SYSTEM.planets_au)) {
      const lowest = path.reduce((low, point) => (point[1] < low[1] ? point : low));
      plot.line(path, COLOURS.grey, 0.6);
      if (name !== "Earth" && -lowest[1] > 0.075 * height) plot.text(name, lowest);
    }
    plot.line(curve, COLOURS.blue, 1.3);
    plot.dots(places, COLOURS.blue, 3);
    plot.dots(tracklets.map(({ mjd_utc }) => earthAt(mjd_utc)), COLOURS.green, 2);
    plot.dots([[0, 0]], "orange", 3);
  }
  const range = [-reach, reach];
  return { x: { range, label: "ecliptic x (au)" }, y: { range, label: "y (au)" }, square: true, points, paint };
}
