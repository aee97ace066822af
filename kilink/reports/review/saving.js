// Files made of the kept results. kilink wrote each entry and the frame; only the header is made here.

const submitter = byId("submitter");
const HEADER_FIELDS = ["name", "email", "comment"];

// What was typed on this page comes before the command's options, unless those have changed since.
function recallSubmitter() {
  const { typed, given } = recallHere("submitter");
  for (const field of HEADER_FIELDS) {
    const isCurrent = given?.[field] === RUN.form[field];
    submitter.elements[field].value = (isCurrent ? typed?.[field] : undefined) ?? (RUN.form[field] || recall(field));
  }
  submitter.elements.all.checked = RUN.form.all;
}

function rememberSubmitter({ target: { name, value } }) {
  if (!HEADER_FIELDS.includes(name)) return;
  const { typed = {}, given = {} } = recallHere("submitter");
  rememberHere("submitter", { typed: { ...typed, [name]: value }, given: { ...given, [name]: RUN.form[name] } });
  if (name !== "comment") remember(name, value);
}

// What keeps a result, or some of its tracklets, out of the MPC's file. kilink has judged it and worded it.
function reasonsOf(row, despiteRules = submitter.elements.all.checked) {
  return [...row.barred, ...(despiteRules ? [] : row.missed.map((code) => RUN.rules[code]))];
}

// A line for each reason, with the number of rows that it holds for.
function reasonsCounted(rows) {
  const groups = Map.groupBy(rows.flatMap((row) => reasonsOf(row).map((reason) => [reason, row.id])), ([reason]) => reason);
  return [...groups].map(([reason, own]) => `• ${own.length > 3 ? counted(own.length) : own.map(([, id]) => id).join(", ")}: ${reason}`);
}

function keptInVain() {
  const despiteRules = submitter.elements.all.checked;
  return marked("keep").filter((row) => reasonsOf(row, despiteRules).length);
}

function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(element("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60e3);
}

function keptRows() {
  const kept = marked("keep");
  if (!kept.length) say("Nothing is kept yet.");
  return kept;
}

function saveIds() {
  const kept = keptRows();
  if (!kept.length) return;
  download("kept.txt", "text/plain", kept.map((row) => `${row.id}\n`).join(""));
  say(`Saved ${counted(kept.length, "id")} as kept.txt, for kilink report --only kept.txt.`);
}

async function saveIdentifications(shown) {
  const kept = keptRows();
  if (!kept.length) return;
  if (!submitter.checkValidity()) return byId("dialog").showModal();
  const given = HEADER_FIELDS.map((field) => [field, submitter.elements[field].value]).filter(([, text]) => text);
  const [entries, leftOut, trimmed, inView] = [[], [], [], new Set(shown)];
  let hidden = 0;
  for (const row of kept) {
    const detail = await detailOf(row);
    const isWhole = !reasonsOf(row).length;
    const entry = isWhole ? detail.identification : detail.acceptable_part;
    if (entry) entries.push(entry);
    if (entry && !inView.has(row)) hidden++;
    if (!entry) leftOut.push(row);
    else if (!isWhole) trimmed.push(row);
  }
  const { before, after, separator, tail } = RUN.submission;
  const text = before + JSON.stringify(Object.fromEntries(given)) + after + entries.join(separator) + tail;
  if (entries.length) download("identifications.json", "application/json", text);
  say(
    entries.length ? `Saved ${counted(entries.length)} as identifications.json.` : "Nothing was saved.",
    hidden && `That includes ${counted(hidden)} that you kept and the filters now hide.`,
    leftOut.length && `${counted(leftOut.length)} left out:`,
    ...reasonsCounted(leftOut),
    trimmed.length && `${counted(trimmed.length)} saved without the tracklets that miss a rule:`,
    ...reasonsCounted(trimmed),
    [...leftOut, ...trimmed].some((row) => !row.barred.length) && "A box under Submitter… overrides the rules.",
    entries.length > RUN.advised_a_file &&
      `The MPC advises at most ${RUN.advised_a_file} a file.` +
        (RUN.noun === "link" ? " Save the ids, and use kilink report --only with --split." : ""),
  );
}

async function copyRecords() {
  try {
    await navigator.clipboard.writeText(byId("records").textContent);
    say("Copied.");
  } catch {
    getSelection().selectAllChildren(byId("records"));
    say("The browser refused the clipboard. The lines are selected for you to copy.");
  }
}
