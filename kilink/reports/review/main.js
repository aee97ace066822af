// What is shown and chosen, and what each key and button does to that.

const IN_PART = RUN.noun === "link" ? "" : ", wholly or in part";

let shown = [];
let chosen;
let isAtEnd = false; // the last row was just marked, so one key too many must not change a mark

function showMarks() {
  const [kept, dropped, inVain] = [marked("keep").length, marked("drop").length, keptInVain().length];
  byId("tally").textContent =
    `${counted(ROWS.length)}: ${whole(kept)} kept, ${whole(dropped)} dropped, ` +
    `${whole(ROWS.length - kept - dropped)} to review`;
  [kept, dropped].forEach((count, k) => (byId("progress").children[k].style.width = `${(100 * count) / ROWS.length}%`));
  Object.assign(byId("left-out"), { hidden: !inVain, textContent: `${whole(inVain)} kept but left out${IN_PART}` });
  for (const mark of ["keep", "drop"]) byId(mark).ariaPressed = String(chosen?.mark === mark);
  for (const way of ["undo", "redo"]) byId(way).disabled = !steps[way].length;
  table.draw(shown, chosen);
}

async function display(row) {
  chosen = row;
  rememberHere("view", { filters: filters.values(), order: table.order, chosen: row?.index });
  showMarks();
  overview.point(row);
  byId("detail").hidden = !row;
  if (!row) return;
  table.reveal(shown.indexOf(row));
  table.draw(shown, chosen);
  const detail = await detailOf(row);
  if (row === chosen) showDetail(row, detail);
}

function choose(row) {
  isAtEnd = false;
  return display(row);
}

function refresh(wanted = chosen) {
  const { passed, count, trouble } = filters.apply(table.sorted());
  shown = passed;
  byId("count").textContent = trouble ? `None shown. ${trouble}` : `${whole(shown.length)} of ${whole(ROWS.length)} shown`;
  byId("count").className = trouble ? "wrong" : "";
  byId("clear-filters").hidden = !count;
  overview.draw(shown, choose);
  const row = shown.includes(wanted) ? wanted : shown[0];
  return row === chosen ? display(row) : choose(row);
}

const neighbour = (rows) => shown[Math.max(0, Math.min(shown.length - 1, shown.indexOf(chosen) + rows))];

function markChosen(mark) {
  if (!chosen) return;
  if (mark && isAtEnd) return say(`That was the last ${RUN.noun}. To change a mark, choose its row or undo.`);
  const [next, isLast] = [mark ? neighbour(1) : chosen, chosen === shown.at(-1)];
  setMarks([chosen], mark, chosen);
  if (byId("filters").elements.mark.value) refresh(next);
  else choose(next);
  isAtEnd = Boolean(mark && isLast && chosen?.mark);
}

function markAll(pick, mark, verb) {
  refresh(); // so that it acts on what the filters say now, whatever set them
  const rows = shown.filter(pick);
  if (!rows.length || !confirm(`${verb} ${counted(rows.length)}?`)) return;
  setMarks(rows, mark, chosen);
  refresh();
}

function stepBack(way) {
  const step = retrace(way);
  if (!step) return say(`There is nothing to ${way}.`);
  const [{ id, mark }, count] = [step.rows[0], step.rows.length];
  const state = { keep: "is kept", drop: "is dropped" }[mark] ?? "has no mark";
  say(`${way === "undo" ? "Undone" : "Redone"}: ${count > 1 ? `the marks of ${counted(count)}` : `${id} ${state}`}.`);
  isAtEnd = false;
  refresh(step.chosen);
}

const BUTTONS = {
  previous: () => choose(neighbour(-1)),
  next: () => choose(neighbour(1)),
  keep: () => markChosen("keep"),
  drop: () => markChosen("drop"),
  unmark: () => markChosen(""),
  undo: () => stepBack("undo"),
  redo: () => stepBack("redo"),
  "keep-rest": () => markAll((row) => !row.mark, "keep", "Keep"),
  "drop-rest": () => markAll((row) => !row.mark, "drop", "Drop"),
  "unmark-shown": () => markAll((row) => row.mark, "", "Clear the marks of"),
  "clear-filters": () => (filters.fill(), refresh()),
  "left-out": () => say(`Left out of the MPC's file${IN_PART}:`, ...reasonsCounted(keptInVain())),
  save: () => saveIdentifications(shown),
  "save-ids": saveIds,
  "edit-submitter": () => byId("dialog").showModal(),
  "show-help": () => byId("help").showModal(),
  copy: copyRecords,
  status: dismiss,
};
// Only these repeat while their key is held.
const MOVES = {
  arrowup: BUTTONS.previous,
  arrowdown: BUTTONS.next,
  pageup: () => choose(neighbour(-10)),
  pagedown: () => choose(neighbour(10)),
  home: () => choose(shown[0]),
  end: () => choose(shown.at(-1)),
};
const KEYS = {
  ...MOVES,
  k: BUTTONS.keep,
  d: BUTTONS.drop,
  u: BUTTONS.unmark,
  z: BUTTONS.undo,
  y: BUTTONS.redo,
  "/": () => byId("filters").elements.search.select(),
  "?": BUTTONS["show-help"],
  escape: dismiss,
};

function keysFor({ target, ctrlKey, metaKey, shiftKey }) {
  const leave = () => byId("scroller").focus();
  if (target.matches("input, select")) return { enter: leave, escape: leave };
  return ctrlKey || metaKey ? { z: shiftKey ? KEYS.y : KEYS.z, y: KEYS.y } : KEYS;
}

function onKey(event) {
  if (event.altKey || document.querySelector("dialog[open]")) return;
  const key = event.key?.toLowerCase();
  const action = keysFor(event)[key];
  // A held Enter would press a button again and again.
  if (action || (event.repeat && key === "enter")) event.preventDefault();
  if (!event.repeat || key in MOVES) action?.();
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
    refresh(null);
  });
  byId("remarks").addEventListener("click", ({ target }) => {
    const row = target.matches("button") && ROWS[target.value];
    if (row) shown.includes(row) ? choose(row) : say(`The filters hide ${row.id}.`);
  });
  byId("tracklets").addEventListener("pointerover", ({ target }) => light(target.closest("tr")?.rowIndex - 1));
  byId("tracklets").addEventListener("pointerleave", () => light());
  submitter.addEventListener("input", rememberSubmitter);
  submitter.elements.all.addEventListener("change", () => refresh());
  submitter.addEventListener("submit", (event) => event.submitter.value === "save" && BUTTONS.save());
  // After Back, the marks may have changed, and the browser may have filled in the filters.
  addEventListener("pageshow", ({ persisted }) => (persisted && recallMarks(), refresh()));
  // Marks made in another tab, which may come by the thousand.
  let waiting;
  addEventListener("storage", ({ key }) => {
    if (isOfOnePage(key)) return;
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
  if (RUN.notes.length) byId("census").append(`with ${counted(RUN.notes.length, "note")} `);
  const classes = new Map();
  for (const row of ROWS) classes.set(row.class, (classes.get(row.class) ?? 0) + 1);
  for (const [name, count] of [...classes].sort(([, a], [, b]) => b - a)) {
    byId("filters").elements.class.add(new Option(name));
    byId("census").append(swatch(CLASS_COLOURS[name]), `${whole(count)}\u00a0${name} `);
  }
  const view = recallHere("view");
  filters.fill(view.filters);
  if (view.order) table.sortBy(view.order.field, view.order.sign);
  chosen = ROWS[view.chosen];
  recallMarks();
  recallSubmitter();
  listen();
}

start();
