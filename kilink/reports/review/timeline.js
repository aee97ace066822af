// An axis of dates, on which each apparition has its own stretch and the years between take no room.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const TICK_STEPS_DAYS = [1, 2, 5, 10, 30, 60, 120, 180, 360, 720].map((minutes) => minutes / 1440).concat(1, 2, 5, 10);
const STRETCH_SHARE = 0.94; // of each unit of the axis; the rest is the gap

const yearOf = (mjd) => isoTime(mjd).slice(0, 4);
const monthOf = (mjd) => MONTHS[Number(isoTime(mjd).slice(5, 7)) - 1];
const dayOf = (mjd) => `${monthOf(mjd)} ${Number(isoTime(mjd).slice(8, 10))}`;

// The first and last time of each, with a margin.
function apparitionsOf(times) {
  const spans = [];
  for (const mjd of Float64Array.from(times).sort()) {
    if (spans.length && mjd - spans.at(-1)[1] <= RUN.apparition_days) spans.at(-1)[1] = mjd;
    else spans.push([mjd, mjd]);
  }
  return spans.map(([first, last]) => {
    const margin = Math.min(10, Math.max(0.02, 0.1 * (last - first)));
    return [first - margin, last + margin];
  });
}

// At most so many round times with their texts, and a caption that tells what those leave out.
function calendar(from, to, most) {
  const step = TICK_STEPS_DAYS.find((days) => (to - from) / days <= most);
  const multiples = (days) => {
    const first = Math.ceil(from / days);
    return Array.from({ length: Math.floor(to / days) - first + 1 }, (_, k) => (first + k) * days);
  };
  const years = yearOf(from) === yearOf(to) ? yearOf(from) : `${yearOf(from)}–${yearOf(to).slice(2)}`;
  if (step >= 1) return { ticks: multiples(step).map((mjd) => [mjd, dayOf(mjd)]), caption: years };
  if (step) {
    const clock = (mjd) => isoTime(mjd + 1e-6).slice(11, 16);
    const ticks = multiples(step).map((mjd) => [mjd, clock(mjd) === "00:00" ? dayOf(mjd + 1e-6) : clock(mjd)]);
    return { ticks, caption: `${yearOf(from)} ${dayOf(from)}, UTC` };
  }
  const firsts = multiples(1).filter((mjd) => isoTime(mjd).slice(8, 10) === "01");
  const ticks = firsts.filter((_, k) => k % Math.ceil(firsts.length / most) === 0).map((mjd) => [mjd, monthOf(mjd)]);
  return { ticks, caption: years };
}

function timeline(times) {
  const spans = apparitionsOf(times);
  const within = (k, mjd) => k + (STRETCH_SHARE * (mjd - spans[k][0])) / (spans[k][1] - spans[k][0]);
  const timeAt = (k, place) => spans[k][0] + ((place - k) / STRETCH_SHARE) * (spans[k][1] - spans[k][0]);

  // The stretches in view. One too narrow for dates gets its month and year.
  const stretches = ([low, high], pixels) =>
    spans.flatMap((_, k) => {
      const [from, to] = [Math.max(low, k), Math.min(high, k + STRETCH_SHARE)];
      if (from >= to) return [];
      const [room, middle] = [(pixels * (to - from)) / (high - low), (from + to) / 2];
      const mjd = timeAt(k, middle);
      if (room < 110) return [{ middle, ticks: [[middle, room < 50 ? monthOf(mjd) : dayOf(mjd)]], caption: yearOf(mjd) }];
      const { ticks, caption } = calendar(timeAt(k, from), timeAt(k, to), room / 46);
      return [{ middle, caption, ticks: ticks.map(([tick, text]) => [within(k, tick), text]) }];
    });

  return {
    spans,
    place: (mjd) => within(spans.findLastIndex(([first]) => first <= mjd), mjd),
    gaps: spans.slice(1).map((_, k) => [k + STRETCH_SHARE, k + 1]),
    axis: {
      range: [0, spans.length - 1 + STRETCH_SHARE],
      ticks: (...view) => stretches(...view).flatMap(({ ticks }) => ticks),
      label: (...view) => stretches(...view).map(({ middle, caption }) => [middle, caption]),
    },
  };
}
