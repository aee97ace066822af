// The plots of the whole run. Results that the filters hide are grey.

const CLASS_COLOURS = {
  "main belt": COLOURS.blue,
  "Mars-crosser": "#b5407a",
  Trojan: COLOURS.green,
  Centaur: "#8c6d1f",
  TNO: "#1fa8bd",
  other: COLOURS.faint,
  NEO: COLOURS.orange,
  unbound: COLOURS.purple,
};

const overview = (() => {
  const wrapped = compactly(ROWS.map((row) => row.ra_deg));
  // Unbound orbits have no a to plot, and sit with the widest orbits at the right edge.
  const edge = Math.log10(300);
  const logAxis = (row) => (row.e < 1 && row.a_au > 0 ? Math.min(edge, Math.log10(row.a_au)) : edge);
  const plots = [
    { id: "a-e", points: ROWS.map((row) => [logAxis(row), Math.min(row.e, 1)]) },
    { id: "sky", points: ROWS.map((row) => [wrapped(row.ra_deg), row.dec_deg]) },
  ].map((plot) => ({ ...plot, view: zoomable(plot.id), ring: byId(plot.id).nextElementSibling }));
  plots[0].axes = [
    { range: extent([Math.log10(3), ...plots[0].points.map(([axis]) => axis)], 0.5), ticks: logTicks, label: "a (au)" },
    { range: [-0.04, 1.04], label: "e" },
  ];
  plots[1].axes = skyAxes(plots[1].points, 1);
  let ringed;

  function logTicks(range, pixels) {
    const span = range[1] - range[0];
    const wide = span > 1.2 ? [0.3, 1, 3, 10, 30, 100, 300] : [0.5, 1, 2, 3, 5, 10, 20, 50, 100, 300];
    return (span > 0.6 ? wide : roundValues(range.map((end) => 10 ** end), pixels / 45))
      .filter((a) => a <= 300 && inside(Math.log10(a), range))
      .map((a) => [Math.log10(a), a === 300 ? "≥300" : tickText(a)]);
  }

  function paint(plot, shown, { dots }) {
    const [size, shape] = ROWS.length > 2000 ? [0.6, "speck"] : [2, "disc"];
    if (shown.length < ROWS.length) dots(plot.points, COLOURS.line, size, shape);
    const styles = { NEO: [size + 1], unbound: [4, "triangle"] };
    for (const [name, colour] of Object.entries(CLASS_COLOURS)) {
      const points = shown.filter((row) => row.class === name).map((row) => plot.points[row.index]);
      dots(points, colour, ...(styles[name] ?? (points.length > 2000 ? [size, shape] : [shown.length > 2000 ? 1.2 : 2])));
    }
    placeRing(plot);
  }

  const tip = (row) => [
    `${row.id}, ${row.class}`,
    `a ${fixed(row.a_au, 2)} au, e ${fixed(row.e, 2)}, i ${fixed(row.i_deg, 1)}°`,
    `${counted(row.nights, "night")} from ${row.stations}`,
  ];

  function draw(shown, click) {
    if (!byId("overview").open) return;
    for (const plot of plots) {
      const [x, y] = plot.axes;
      const targets = () => shown.map((row) => [plot.points[row.index], row]);
      plot.view.show({ x, y, paint: (drawn) => paint(plot, shown, drawn), targets, tip, click });
    }
  }

  function placeRing({ view, ring, points }) {
    ring.hidden = !ringed || !view.chart()?.holds(points[ringed.index]);
    if (!ring.hidden) [ring.style.left, ring.style.top] = view.chart().pixel(points[ringed.index]).map((at) => `${at}px`);
  }

  function point(row) {
    ringed = row;
    plots.forEach(placeRing);
  }

  return { draw, point };
})();
