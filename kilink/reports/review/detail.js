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

function fateOf(row, detail) {
  const reasons = reasonsOf(row);
  if (!reasons.length && !row.missed.length) return [element("li", "It meets the MPC's rules.", "good")];
  if (!reasons.length) return reasonsOf(row, false).map((reason) => element("li", `Saved in spite of a rule. ${reason}`));
  // The remarks name the tracklets of an object that is saved in part.
  if (detail.acceptable_part) return [];
  return [element("li", [element("b", "Left out of the MPC's file. "), reasons.join(" ")], "bad")];
}

function remarksOn(row, detail) {
  const strangers = detail.rival?.filter((name) => !row.names.includes(name));
  const bearsOn = {
    rival: (other) => other.names.some((name) => strangers.includes(name)),
    twins: (other) => detail.twins.includes(other.id),
  };
  const button = (other) => Object.assign(element("button", `Show ${other.id}`), { value: other.index });
  return detail.remarks.map(([kind, words]) => element("li", [words, ...(kind ? ROWS.filter(bearsOn[kind]) : []).map(button)]));
}

function showClasses(classes = []) {
  const [bar, words] = byId("classes").children;
  byId("classes").hidden = !classes.length;
  bar.replaceChildren(
    ...classes.map(([name, share]) => {
      const part = element("b");
      Object.assign(part.style, { width: `${100 * share}%`, background: CLASS_COLOURS[name] });
      return part;
    }),
  );
  const named = classes.filter(([, share]) => share >= 0.001);
  words.replaceChildren(...named.flatMap(([name, share]) => [swatch(CLASS_COLOURS[name]), `${name} ${percent(share)} `]));
}

function showElements(row, { orbit, interval95, moid_au }) {
  const within = (key, mostDecimals) => interval(interval95?.[key], mostDecimals);
  const magnitude = row.absolute_magnitude;
  const brief = [["q", "q_au", " au"], ["e", "e", ""], ["i", "i_deg", "°"]].map(([name, key, unit]) => `${name} ${within(key, 3)}${unit}`);
  byId("intervals").textContent = within("e") && `95% intervals: ${brief.join(" · ")}`;
  byId("epoch").textContent = `at MJD ${tickText(orbit.epoch_mjd_tdb)} TDB`;
  fillTable("elements", [
    ["", "value", orbit.sigma ? "1σ" : "", within("e") && "95% interval"],
    ...Object.entries(ELEMENTS).map(([key, label]) => [label, ...withError(orbit[key], orbit.sigma?.[key]), within(key)]),
    ...(magnitude == null ? [] : [["H", magnitude.toFixed(2), "", within("absolute_magnitude")]]),
    ...(moid_au == null ? [] : [["Earth MOID (au)", String(moid_au), "", ""]]),
    ...orbit.recoil_au_day2.map(([name, value, sigma]) => [`${name} (au/day²)`, ...withPower(value, sigma), ""]),
  ]);
}

function showTracklets(tracklets, matches) {
  const mean = (values) => (values.length ? values.reduce((sum, value) => sum + value) / values.length : null);
  function cellsOf({ index, name, station, mjd_utc, colour, disputed, observations }) {
    const used = observations.filter((seen) => seen.used);
    const squares = (used.length ? used : observations).map((seen) => (seen.east_arcsec ** 2 + seen.north_arcsec ** 2) / 2);
    const [miss, chi2, chance] = matches?.[index] ?? [];
    return [
      name,
      [swatch(colour), station],
      isoTime(mjd_utc).slice(0, 16),
      observations.length,
      fixed(mean(observations.map((seen) => seen.magnitude).filter((magnitude) => magnitude != null)), 1),
      ...(matches ? [fixed(miss, 2), fixed(chi2, 1), probability(chance)] : [fixed(Math.sqrt(mean(squares)), 2)]),
      [...(disputed ? [doubt("rival")] : []), ...(used.length ? [] : [doubt("set aside")])],
    ];
  }
  const headings = ["name", "station", "UTC", "obs", "V", ...(matches ? ["miss″", "χ²", "chance"] : ["rms″"]), ""];
  fillTable("tracklets", [headings, ...tracklets.map(cellsOf)]);
}

function showDetail(row, detail) {
  const tracklets = trackletsOf(detail);
  byId("name").textContent = `${row.id} ${detail.name ?? ""}`.trim();
  byId("badges").replaceChildren(classBadge(row), " ", row.impact ? impactBadge() : "");
  byId("facts").textContent = factsOf(row, detail);
  showClasses(detail.classes);
  byId("remarks").replaceChildren(...fateOf(row, detail), ...remarksOn(row, detail));
  showTracklets(tracklets, detail.matches);
  showElements(row, detail);
  byId("records").textContent = detail.records || "80 columns have no room for a station code of four characters.";
  byId("copy").hidden = !detail.records;
  drawFigures(row, detail.orbit, tracklets);
}
