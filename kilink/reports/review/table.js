// The table. Only the rows in view exist as elements, so its length does not matter.

const figures = (decimals) => (value) => fixed(value, decimals);

function rulesCell(row) {
  const title = reasonsOf(row, false).join("\n");
  return title ? Object.assign(doubt(row.missed.length ? "miss" : "out"), { title }) : "met";
}

function classCell(row) {
  if (row.impact) return impactBadge();
  return STANDS_OUT.includes(row.class) ? classBadge(row) : classOf(row);
}

const ID_WIDTH = Math.min(240, 12 + 8 * ROWS.reduce((most, row) => Math.max(most, row.id.length), 7));

// Field, heading, width in pixels, priority when space is short (0 is always shown), and cell.
const COLUMNS = [
  ["mark", "✓", 24, 0, (mark) => ({ keep: "✓", drop: "✗" })[mark] ?? ""],
  ["id", RUN.noun, ID_WIDTH, 0, String],
  ["class", "class", 98, 0, (_, row) => classCell(row)],
  ["neo", "NEO", 52, 8, percent],
  ["first_mjd", "first", 84, 9, (mjd) => isoTime(mjd).slice(0, 10)],
  ["nights", "nights", 56, 1, String],
  ["arc_days", "arc d", 50, 2, figures(1)],
  ["rms_arcsec", "rms″", 46, 4, figures(2)],
  ["separation_arcsec", "miss″", 58, 2, figures(2)],
  ["a_au", "a au", 52, 5, figures(2)],
  ["e", "e", 40, 5, figures(2)],
  ["i_deg", "i°", 46, 6, figures(1)],
  ["absolute_magnitude", "H", 40, 7, figures(1)],
  ["chance", "chance", 62, 0, probability],
  ["rival", "rival", 44, 3, (rival) => (rival ? doubt("yes") : "no")],
  ["missed", "rules", 52, 0, (_, row) => rulesCell(row)],
  ["names", "tracklets", 110, 10, (names) => names.join(", ")],
]
  .map(([field, heading, width, priority, cell]) => ({ field, heading, width, priority, cell }))
  .filter(({ field }) => field === "mark" || has(field))
  .map((column) => ({ ...column, kind: ["mark", "id", "class", "names"].includes(column.field) ? "text" : "" }));

const table = (() => {
  const scroller = byId("scroller");
  const { tHead, tBodies: [body] } = byId("table");
  const [above, below] = [0, 1].map(() => Object.assign(element("tr"), { ariaHidden: "true" }));
  const lines = new Map();
  const order = { field: "index", sign: 1 };
  let [sorted, columns, rowHeight] = [ROWS, [], 0];

  function sortBy(field, sign = order.field === field ? -order.sign : 1) {
    Object.assign(order, { field, sign });
    const keys = ROWS.map((row) => (field === "missed" ? reasonsOf(row, false).length : row[field]));
    sorted = [...ROWS].sort((first, second) => {
      const [a, b] = [keys[first.index], keys[second.index]];
      return (a == null) - (b == null) || order.sign * ((a > b) - (a < b));
    });
    showOrder();
  }

  function showOrder() {
    for (const cell of tHead.rows[0].cells) {
      cell.ariaSort = cell.dataset.field !== order.field ? null : order.sign > 0 ? "ascending" : "descending";
    }
  }

  function fitColumns() {
    rowHeight = parseFloat(getComputedStyle(scroller).getPropertyValue("--row"));
    const width = () => columns.reduce((sum, column) => sum + column.width, 0);
    columns = COLUMNS;
    for (let limit = 9; limit >= 0 && width() > scroller.clientWidth; limit--) {
      columns = COLUMNS.filter(({ priority }) => priority <= limit);
    }
    const cells = columns.map((column) => {
      const cell = element("th", element("button", column.heading), column.kind);
      cell.dataset.field = column.field;
      cell.style.width = `${(100 * column.width) / width()}%`;
      return cell;
    });
    tHead.rows[0].replaceChildren(...cells);
    body.replaceChildren(above, below);
    lines.clear();
    showOrder();
  }

  function lineOf(row) {
    const line = element("tr", columns.map(({ field, cell, kind }) => element("td", cell(row[field], row), kind)));
    Object.assign(line.dataset, { index: row.index, mark: row.mark, class: row.class });
    return line;
  }

  // Lines that stay in view are kept, so a frame lays out only the few that are new.
  function draw(shown, chosen) {
    const room = Math.ceil(scroller.clientHeight / rowHeight) + 16;
    const start = Math.max(0, Math.min(Math.floor(scroller.scrollTop / rowHeight) - 8, shown.length - room));
    const rows = shown.slice(start, start + room);
    above.style.height = `${start * rowHeight}px`;
    below.style.height = `${(shown.length - start - rows.length) * rowHeight}px`;
    for (const [row, line] of lines) {
      if (rows.includes(row) && line.dataset.mark === row.mark) continue;
      line.remove();
      lines.delete(row);
    }
    let previous = above;
    for (const row of rows) {
      if (!lines.has(row)) lines.set(row, lineOf(row));
      if (previous.nextSibling !== lines.get(row)) previous.after(lines.get(row));
      previous = lines.get(row);
      previous.ariaSelected = String(row === chosen);
    }
  }

  function reveal(position) {
    const top = position * rowHeight;
    scroller.scrollTop = Math.min(top, Math.max(scroller.scrollTop, top + 2 * rowHeight - scroller.clientHeight));
  }

  return { order, sortBy, sorted: () => sorted, fitColumns, draw, reveal };
})();
