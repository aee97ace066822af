// Words that come and go: a message in the corner, and a tip at the pointer.

let fading;

const dismiss = () => byId("status").classList.remove("shown");

// It stays long enough to be read, and while the pointer is on it.
function say(...lines) {
  const status = byId("status");
  status.textContent = lines.filter(Boolean).join("\n");
  status.classList.add("shown");
  const fade = () => (status.matches(":hover") ? (fading = setTimeout(fade, 500)) : dismiss());
  clearTimeout(fading);
  fading = setTimeout(fade, 2500 + 60 * status.textContent.length);
}

function showTip(lines, pointer) {
  const tip = byId("tip");
  tip.hidden = !lines;
  if (!lines) return;
  tip.textContent = lines.filter(Boolean).join("\n");
  const beside = (at, size, room) => `${Math.max(0, at + 14 + size < room ? at + 14 : at - 14 - size)}px`;
  const { clientWidth, clientHeight } = document.documentElement;
  tip.style.left = beside(pointer.clientX, tip.offsetWidth, clientWidth);
  tip.style.top = beside(pointer.clientY, tip.offsetHeight, clientHeight);
}
