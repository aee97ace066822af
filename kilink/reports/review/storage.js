// What the browser remembers. Marks and the submitter hold for all pages, and the rest for this one.

function recall(key) {
  try {
    return localStorage.getItem(`kilink:${key}`) ?? "";
  } catch {
    return "";
  }
}

// False if the storage is full or turned off.
function remember(key, text) {
  try {
    if (text) localStorage.setItem(`kilink:${key}`, text);
    else localStorage.removeItem(`kilink:${key}`);
    return true;
  } catch {
    return false;
  }
}

const rememberHere = (topic, value) => remember(`page:${RUN.key}:${topic}`, JSON.stringify(value));
const isOfOnePage = (storageKey) => storageKey?.startsWith("kilink:page:");

function recallHere(topic) {
  try {
    return JSON.parse(recall(`page:${RUN.key}:${topic}`)) ?? {};
  } catch {
    return {};
  }
}
