// The page's data, and how it becomes text. Nothing here or elsewhere parses a string as HTML.

const byId = (id) => document.getElementById(id);
const RUN = JSON.parse(byId("run").textContent);
const ROWS = JSON.parse(byId("rows").textContent).map((values, index) => {
  const row = { index, mark: "" };
  RUN.fields.forEach((field, k) => (row[field] = values[k]));
  return row;
});
const has = (field) => RUN.fields.includes(field);

let lastBlock = {};

// The blocks follow this script, and the first can be used while the browser still reads the others.
async function unpacked(number) {
  while (document.readyState === "loading" && !byId(`block-${number + 1}`)) {
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  const bytes = Uint8Array.from(atob(byId(`block-${number}`).textContent), (char) => char.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

async function detailOf(row) {
  const number = Math.floor(row.index / RUN.details_a_block);
  if (lastBlock.number !== number) lastBlock = { number, details: unpacked(number) };
  return (await lastBlock.details)[row.index % RUN.details_a_block];
}

function element(tag, content = "", className = "") {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...[content].flat());
  return made;
}

function fillTable(id, rows) {
  byId(id).replaceChildren(...rows.map((cells) => element("tr", cells.map((cell) => element("td", cell)))));
}

function say(...lines) {
  byId("status").textContent = lines.filter(Boolean).join("\n");
  byId("status").hidden = false;
}

const whole = (count) => count.toLocaleString("en");
const counted = (count, noun = RUN.noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const isoTime = (mjd) => new Date((mjd - 40587) * 86400e3).toISOString().replace("T", " ");

function fixed(value, decimals) {
  if (value == null) return "–";
  return value.toFixed(Math.abs(value) < 100 ? decimals : Math.min(decimals, Math.abs(value) < 1000 ? 1 : 0));
}

function probability(value) {
  if (value == null) return "–";
  return value >= 0.001 ? value.toFixed(3) : value < 1e-99 ? "0" : value.toExponential(0);
}

// A value and its error, both to the error's second figure.
function withError(value, sigma) {
  if (value == null) return ["–", ""];
  if (!sigma) return [value.toFixed(5), ""];
  const decimals = Math.min(10, Math.max(0, 1 - Math.floor(Math.log10(sigma))));
  return [value.toFixed(decimals), `± ${sigma.toFixed(decimals)}`];
}

const STANDS_OUT = ["NEO", "unbound"];
const classBadge = (row) => element("span", row.class, `badge ${STANDS_OUT.includes(row.class) ? row.class : ""}`);
