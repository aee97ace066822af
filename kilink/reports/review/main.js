// What is shown and chosen, and what each key and button does to that.

let shown = [];
let chosen;

function showMarks() {
  const [kept, dropped] = [marked("keep").length, marked("drop").length];
  byId("tally").textContent =
    `${counted(ROWS.length)}: ${whole(kept)} kept, ${whole(dropped)} dropped, ` +
    `${whole(ROWS.length - kept - dropped)} to review`;
  for (const mark of ["keep", "drop"]) byId(mark).ariaPressed = String(chosen?.mark === mark);
  table.draw(shown, chosen);
}

async function choose(row) {
  chosen = row;
  showMarks();
  overview.point(row);
  byId("detail").hidden = !row;
  if (!row) return;
  table.reveal(shown.indexOf(row));
  table.draw(shown, chosen);
  const detail = await detailOf(row);
  if (row === chosen) showDetail(row, detail);
}

function refresh(wanted = chosen) {
  shown = table.filtered();
  byId("count").textContent = `${whole(shown.length)} of ${whole(ROWS.length)} shown`;
  overview.draw(shown);
  return choose(shown.includes(wanted) ? wanted : shown[0]);
}

const neighbour = (steps) => shown[Math.max(0, Math.min(shown.length - 1, shown.indexOf(chosen) + steps))];

function markChosen(mark) {
  if (!chosen) return;
  const next = mark ? neighbour(1) : chosen;
  setMarks([chosen], mark);
  if (byId("filters").elements.mark.value) refresh(next);
  else choose(next);
}

function markAll(rows, mark, verb) {
  if (!rows.length || !confirm(`${verb} ${counted(rows.length)}?`)) return;
  setMarks(rows, mark);
  refresh();
}

const BUTTONS = {
  previous: () => choose(neighbour(-1)),
  next: () => choose(neighbour(1)),
  keep: () => markChosen("keep"),
  drop: () => markChosen("drop"),
  unmark: () => markChosen(""),
  "keep-rest": () => markAll(marked("", shown), "keep", "Keep"),
  "drop-rest": () => markAll(marked("", shown), "drop", "Drop"),
  "unmark-shown": () => markAll(shown.filter((row) => row.mark), "", "Clear the marks of"),
  save: saveIdentifications,
  "save-ids": saveIds,
  "edit-submitter": () => byId("dialog").showModal(),
  copy: copyRecords,
  status: () => (byId("status").hidden = true),
};
const KEYS = {
  arrowup: BUTTONS.previous,
  arrowdown: BUTTONS.next,
  pageup: () => choose(neighbour(-10)),
  pagedown: () => choose(neighbour(10)),
  home: () => choose(shown[0]),
  end: () => choose(shown.at(-1)),
  k: BUTTONS.keep,
  d: BUTTONS.drop,
  u: BUTTONS.unmark,
  "/": () => byId("filters").elements.search.select(),
  escape: BUTTONS.status,
};

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || byId("dialog").open) return;
  const leave = () => byId("scroller").focus();
  const keys = event.target.matches("input, select") ? { enter: leave, escape: leave } : KEYS;
  const action = keys[event.key?.toLowerCase()];
  if (!action) return;
  event.preventDefault();
  action();
}

function listen() {
  for (const [id, action] of Object.entries(BUTTONS)) byId(id).addEventListener("click", action);
  addEventListener("keydown", onKey);
  byId("filters").addEventListener("input", () => refresh());
  // After a choice by mouse or finger, K and D should mark, and not pick among the options.
  let pointing = false;
  for (const type of ["pointerdown", "keydown"]) addEventListener(type, () => (pointing = type === "pointerdown"));
  byId("filters").addEventListener("change", ({ target }) => pointing && target.matches("select") && target.blur());
  byId("scroller").addEventListener("scroll", () => table.draw(shown, chosen));
  byId("table").addEventListener("click", ({ target }) => {
    const [field, index] = [target.closest("th")?.dataset.field, target.closest("tr")?.dataset.index];
    if (index) choose(ROWS[index]);
    if (!field) return;
    table.sortBy(field);
    shown = table.filtered();
    choose(shown[0]);
  });
  byId("overview").addEventListener("click", (click) => {
    const row = overview.nearest(click, shown);
    if (row) choose(row);
  });
  submitter.addEventListener("submit", (event) => {
    for (const field of ["name", "email"]) remember(field, submitter.elements[field].value);
    if (event.submitter.value === "save") saveIdentifications();
  });
  // Marks made in another tab, which may come by the thousand.
  let waiting;
  addEventListener("storage", () => {
    clearTimeout(waiting);
    waiting = setTimeout(() => (recallMarks(), refresh()), 100);
  });
  // This also draws the page for the first time.
  new ResizeObserver(() => (table.fitColumns(), refresh())).observe(byId("scroller"), { box: "border-box" });
  byId("overview").addEventListener("click", ({ target }) => target.closest("summary") && setTimeout(refresh));
}

function start() {
  byId("save-ids").hidden = RUN.noun !== "link";
  byId("summary").append(
    ...RUN.summary.map((line) => element("li", line)),
    ...RUN.notes.map((note) => element("li", note, "note")),
  );
  if (RUN.notes.length) byId("overview").firstElementChild.append(element("small", ` with ${counted(RUN.notes.length, "note")}`));
  const classes = new Map();
  for (const row of ROWS) classes.set(row.class, (classes.get(row.class) ?? 0) + 1);
  for (const [name, count] of [...classes].sort()) {
    byId("filters").elements.class.add(new Option(`${name} (${whole(count)})`, name));
  }
  recallMarks();
  recallSubmitter();
  listen();
}

start();
