// What the browser remembers: a mark for each result, and the submitter.

function recall(key) {
  try {
    return localStorage.getItem(`kilink:${key}`) ?? "";
  } catch {
    return "";
  }
}

function remember(key, text) {
  try {
    if (text) localStorage.setItem(`kilink:${key}`, text);
    else localStorage.removeItem(`kilink:${key}`);
    return true;
  } catch {
    say("The browser's storage is full or turned off, so a reload will lose new marks. Save your work first.");
    return false;
  }
}

function recallMarks() {
  for (const row of ROWS) row.mark = recall(row.key);
}

function setMarks(rows, mark) {
  let storing = true;
  for (const row of rows) {
    row.mark = mark;
    storing &&= remember(row.key, mark);
  }
}

const marked = (mark, rows = ROWS) => rows.filter((row) => row.mark === mark);
