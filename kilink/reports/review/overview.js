// The plots of the whole run. Results that the filters hide are grey.

const overview = (() => {
  const wrapped = compactly(ROWS.map((row) => row.ra_deg));
  // Unbound orbits have no a to plot, and sit with the widest orbits at the right edge.
  const edge = Math.log10(300);
  const logAxis = (row) => (row.e < 1 && row.a_au > 0 ? Math.min(edge, Math.log10(row.a_au)) : edge);
  const plots = [
    { id: "a-e", points: ROWS.map((row) => [logAxis(row), Math.min(row.e, 1)]) },
    { id: "sky", points: ROWS.map((row) => [wrapped(row.ra_deg), row.dec_deg]) },
  ];
  const range = extent(plots[0].points.map(([axis]) => axis), 0.5);
  const ticks = (range[1] - range[0] > 1.2 ? [0.3, 1, 3, 10, 30, 100, 300] : [0.5, 1, 2, 3, 5, 10, 20, 50, 100, 300])
    .map(Math.log10)
    .filter((tick) => tick > range[0] && tick < range[1]);
  plots[0].axes = [
    { range, ticks, text: (tick) => (tick === edge ? "≥300" : tickText(10 ** tick)), label: "a (au)" },
    { range: [-0.04, 1.04], ticks: [0, 0.5, 1], label: "e" },
  ];
  plots[1].axes = skyAxes(plots[1].points, 1);

  function draw(shown) {
    if (!byId("overview").open) return;
    const [size, shape] = ROWS.length > 2000 ? [0.6, "speck"] : [2, "disc"];
    for (const plot of plots) {
      const { dots } = (plot.chart = chart(plot.id, ...plot.axes));
      const pointsOf = (wanted) => shown.filter(wanted).map((row) => plot.points[row.index]);
      if (shown.length < ROWS.length) dots(plot.points, COLOURS.line, size, shape);
      dots(pointsOf((row) => !STANDS_OUT.includes(row.class)), COLOURS.blue, shown.length > 2000 ? size : 2, shape);
      dots(pointsOf((row) => row.class === "NEO"), COLOURS.orange, size + 1);
      dots(pointsOf((row) => row.class === "unbound"), COLOURS.purple, 4, "triangle");
    }
  }

  function point(row) {
    for (const plot of plots) {
      const ring = byId(plot.id).nextElementSibling;
      ring.hidden = !row || !plot.chart;
      if (ring.hidden) continue;
      [ring.style.left, ring.style.top] = plot.chart.pixel(plot.points[row.index]).map((at) => `${at}px`);
    }
  }

  function nearest(click, shown) {
    const plot = plots.find(({ id }) => id === click.target.id);
    let [best, least] = [undefined, 20];
    for (const row of plot ? shown : []) {
      const [x, y] = plot.chart.pixel(plot.points[row.index]);
      const distance = Math.hypot(x - click.offsetX, y - click.offsetY);
      if (distance < least) [best, least] = [row, distance];
    }
    return best;
  }

  return { draw, point, nearest };
})();
