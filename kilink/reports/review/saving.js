// Files made of the kept results. kilink wrote each entry and the frame; only the header is made here.

const submitter = byId("submitter");
const HEADER_FIELDS = ["name", "email", "comment"];

function recallSubmitter() {
  for (const field of HEADER_FIELDS) submitter.elements[field].value = RUN.form[field] || recall(field);
  submitter.elements.all.checked = RUN.form.all;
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

async function saveIdentifications() {
  const kept = keptRows();
  if (!kept.length) return;
  if (!submitter.checkValidity()) return byId("dialog").showModal();
  const given = HEADER_FIELDS.map((field) => [field, submitter.elements[field].value]).filter(([, text]) => text);
  const entries = [];
  let [refused, trimmed, unnamed] = [0, 0, 0];
  for (const row of kept) {
    const detail = await detailOf(row);
    const isWhole = submitter.elements.all.checked || !row.missed.length;
    const entry = isWhole ? detail.identification : detail.acceptable_part;
    if (entry) entries.push(entry);
    if (!detail.identification && !entry) unnamed++;
    else if (!entry) refused++;
    else if (!isWhole) trimmed++;
  }
  const { before, after, separator, tail, leaves_out } = RUN.submission;
  const text = before + JSON.stringify(Object.fromEntries(given)) + after + entries.join(separator) + tail;
  if (entries.length) download("identifications.json", "application/json", text);
  say(
    entries.length ? `Saved ${counted(entries.length)} as identifications.json.` : "Nothing was saved.",
    refused && `${counted(refused)} left out: short of the MPC's rules (see Submitter…).`,
    trimmed && `${counted(trimmed)} saved without the tracklets that miss a rule (see Submitter…).`,
    unnamed && `${counted(unnamed)} left out: ${leaves_out}.`,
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
