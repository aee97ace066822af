// A chart that zooms, and whose points answer the pointer.

const REACH_PIXELS = 14; // from the pointer to a point
const DRAG_PIXELS = 6; // a shorter drag is a click
const NARROWEST = 2e-5; // of a range, in its own unit: ticks have six decimals

// `show` takes a scene: its `subject`, axes `x` and `y`, `square`, `paint(chart)`, and `targets()`, each a point and
// an item. `tip(item)`, `hover(item)` and `click(item)` act on the item at the pointer.
// The zoom lasts while the subject does.
function zoomable(id) {
  const canvas = byId(id);
  const [reset, box] = [element("button", "Reset"), element("div", "", "box")];
  reset.hidden = box.hidden = true;
  canvas.parentElement.append(reset, box);
  let scene, zoom, drawn, wholeRanges, pressed;

  function redraw() {
    const [x, y] = [scene.x, scene.y].map((axis, k) => ({ ...axis, range: zoom?.[k] ?? axis.range }));
    drawn = chart(canvas, x, y, scene.square);
    if (!zoom) wholeRanges = drawn.ranges;
    reset.hidden = !zoom;
    scene.paint(drawn);
  }

  function show(next) {
    if (next.subject !== scene?.subject) (zoom = undefined), showTip();
    scene = next;
    redraw();
  }

  function zoomTo(ranges) {
    const span = ([from, to]) => Math.abs(to - from);
    zoom = ranges?.map((range, k) => (span(range) < NARROWEST ? drawn.ranges[k] : range));
    zoom = zoom?.map((range, k) => (span(range) < span(wholeRanges[k]) ? range : wholeRanges[k]));
    if (zoom?.every((range, k) => range === wholeRanges[k])) zoom = undefined;
    redraw();
  }

  function itemAt({ offsetX, offsetY }) {
    let [best, least] = [undefined, REACH_PIXELS];
    for (const [point, item] of scene.targets()) {
      if (!drawn.holds(point)) continue;
      const [x, y] = drawn.pixel(point);
      const distance = Math.hypot(x - offsetX, y - offsetY);
      if (distance < least) [best, least] = [item, distance];
    }
    return best;
  }

  function point(item, pointer) {
    showTip(item == null ? undefined : scene.tip(item), pointer);
    scene.hover?.(item);
  }

  const dragOf = (event) => [Math.abs(event.clientX - pressed.clientX), Math.abs(event.clientY - pressed.clientY)];

  function onMove(event) {
    if (!pressed) return point(itemAt(event), event);
    const [width, height] = dragOf(event);
    const [left, top] = [Math.min(event.clientX, pressed.clientX), Math.min(event.clientY, pressed.clientY)];
    for (const [side, pixels] of Object.entries({ left, top, width, height })) box.style[side] = `${pixels}px`;
    box.hidden = Math.max(width, height) < DRAG_PIXELS;
    if (!box.hidden) point();
  }

  // A drag along one axis leaves the other as it is.
  function onRelease(event) {
    if (!pressed) return;
    const [drag, corners] = [dragOf(event), [pressed.at, [event.offsetX, event.offsetY]].map(drawn.place)];
    [pressed, box.hidden] = [undefined, true];
    if (Math.max(...drag) < DRAG_PIXELS) {
      const item = itemAt(event);
      if (item != null) scene.click?.(item);
      return point(item, event);
    }
    zoomTo(
      drawn.ranges.map(([from, to], k) => {
        const ends = corners.map((corner) => corner[k]).sort((a, b) => (a - b) * (to - from));
        return drag[k] < DRAG_PIXELS && !scene.square ? [from, to] : ends;
      }),
    );
  }

  const LISTENERS = {
    pointerdown(event) {
      if (event.button) return;
      pressed = { clientX: event.clientX, clientY: event.clientY, at: [event.offsetX, event.offsetY] };
      canvas.setPointerCapture(event.pointerId);
    },
    pointermove: onMove,
    pointerup: onRelease,
    pointercancel: () => ([pressed, box.hidden] = [undefined, true]),
    pointerleave: (event) => event.pointerType === "touch" || point(),
    dblclick: () => zoomTo(),
    // The wheel alone scrolls the page. A pinch on a touchpad comes with Ctrl.
    wheel(event) {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const factor = Math.exp(Math.max(-40, Math.min(40, event.deltaY)) / 100);
      const centre = drawn.place([event.offsetX, event.offsetY]);
      zoomTo(drawn.ranges.map((range, k) => range.map((end) => centre[k] + factor * (end - centre[k]))));
    },
  };
  for (const [type, listener] of Object.entries(LISTENERS)) {
    canvas.addEventListener(type, (event) => scene && listener(event), { passive: false });
  }
  reset.addEventListener("click", () => zoomTo());

  return { show, redraw, chart: () => drawn };
}
