// A mark for each result, and the way back from each change of them.

const marked = (mark, rows = ROWS) => rows.filter((row) => row.mark === mark);

// A step holds rows, the marks that they are to get, and the row that was chosen.
const steps = { undo: [], redo: [] };

function recallMarks() {
  for (const row of ROWS) row.mark = recall(row.key);
}

// Returns the step that reverses it.
function take({ rows, marks, chosen }) {
  const back = { rows, marks: rows.map((row) => row.mark), chosen };
  rows.forEach((row, k) => (row.mark = marks[k]));
  if (!rows.every((row) => remember(row.key, row.mark))) {
    say("The browser's storage is full or turned off, so a reload will lose new marks. Save your work first.");
  }
  return back;
}

function setMarks(rows, mark, chosen) {
  if (rows.every((row) => row.mark === mark)) return;
  steps.undo.push(take({ rows, marks: rows.map(() => mark), chosen }));
  steps.redo = [];
}

// `way` is "undo" or "redo". Returns the step taken, if there was one.
function retrace(way) {
  const step = steps[way].pop();
  if (step) steps[way === "undo" ? "redo" : "undo"].push(take(step));
  return step;
}
