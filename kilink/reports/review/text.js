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

// Only certainty is 0 or 100.
function percent(share) {
  if (share == null) return "–";
  return `${share > 0 && share < 0.005 ? "<1" : share < 1 && share >= 0.995 ? ">99" : (100 * share).toFixed(0)}%`;
}

const decimalsFor = (error) => Math.min(10, Math.max(0, 1 - Math.floor(Math.log10(error))));

// A value and its error, both to the error's second figure.
function withError(value, sigma) {
  if (value == null) return ["–", ""];
  if (!sigma) return [value.toFixed(5), ""];
  const decimals = decimalsFor(sigma);
  return [value.toFixed(decimals), `± ${sigma.toFixed(decimals)}`];
}

// The same for a tiny value, with one power of ten for both.
function withPower(value, sigma) {
  const power = Math.floor(Math.log10(Math.max(Math.abs(value), sigma ?? 0)));
  if (!sigma) return [value.toExponential(2), ""];
  return withError(value / 10 ** power, sigma / 10 ** power).map((text) => `${text}e${power}`);
}

// One number, if the ends agree to the decimals allowed.
function interval([low, high] = [], mostDecimals = 10) {
  if (low == null || high == null) return "";
  const decimals = Math.min(mostDecimals, decimalsFor((high - low) / 2));
  return [...new Set([low, high].map((end) => end.toFixed(decimals)))].join(" to ");
}

function swatch(colour) {
  const dot = element("b", "●\u00a0");
  dot.style.color = colour;
  return dot;
}

const STANDS_OUT = ["NEO", "unbound"];
const doubt = (words) => element("span", words, "badge doubt");
const impactBadge = () => element("span", "impact?", "badge impact");
const classOf = (row) => row.class + (row.vague ? "?" : "");
const classBadge = (row) => element("span", classOf(row), `badge ${STANDS_OUT.includes(row.class) ? row.class : ""}`);
