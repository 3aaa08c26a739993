// The before-and-after picture: the divider, zoom and pan.

import { byId } from "./common.js";

const stage = byId("stage");
const split = byId("split");
const MOST_ZOOM = 64;

// x and y are the point of the picture that is at the middle of the stage.
const view = { width: 1, height: 1, scale: 1, x: 0, y: 0, fitted: true };

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const fittingScale = () => Math.min(stage.clientWidth / view.width, stage.clientHeight / view.height, 8);

function draw() {
  if (view.fitted) Object.assign(view, { scale: fittingScale(), x: view.width / 2, y: view.height / 2 });
  view.x = clamp(view.x, 0, view.width);
  view.y = clamp(view.y, 0, view.height);
  const place = {
    left: stage.clientWidth / 2 - view.x * view.scale,
    top: stage.clientHeight / 2 - view.y * view.scale,
    width: view.width * view.scale,
    height: view.height * view.scale,
  };
  for (const [name, pixels] of Object.entries(place)) stage.style.setProperty(`--${name}`, `${Math.round(pixels)}px`);
  stage.style.setProperty("--split", `${split.value}%`);
  stage.classList.toggle("close", view.scale >= 2);
  byId("zoom").value = stage.classList.contains("loaded") ? `${Math.round(view.scale * 100)}%` : "";
}

// The offsets name the point of the stage that stays put, from its middle.
function zoomTo(wanted, across = 0, down = 0) {
  const scale = clamp(wanted, Math.min(1, fittingScale()), MOST_ZOOM);
  view.x += across / view.scale - across / scale;
  view.y += down / view.scale - down / scale;
  Object.assign(view, { scale, fitted: false });
  draw();
}

function pan(across, down) {
  view.x += across / view.scale;
  view.y += down / view.scale;
  draw();
}

const zoomIn = () => zoomTo(2 ** Math.floor(Math.log2(view.scale) + 1.01));
const zoomOut = () => zoomTo(2 ** Math.ceil(Math.log2(view.scale) - 1.01));

function fit() {
  view.fitted = true;
  draw();
}

export function showPicture(width, height, { unlessShown } = {}) {
  if (unlessShown && stage.classList.contains("loaded")) return;
  Object.assign(view, { width, height });
  stage.classList.add("loaded");
  stage.tabIndex = 0;
  byId("tools").hidden = false;
  draw();
}

// With no file in hand, the stage is the drop zone.
export function showNothing(hasFile) {
  view.fitted = true;
  stage.classList.remove("loaded");
  stage.removeAttribute("tabindex");
  byId("tools").hidden = true;
  byId("empty").hidden = hasFile;
  draw();
}

// Which sides have something to show. One that is not named stays as it is.
export function showSides(sides) {
  for (const [side, isShown] of Object.entries(sides)) stage.classList.toggle(`has-${side}`, isShown);
}

byId("zoom-in").onclick = zoomIn;
byId("zoom-out").onclick = zoomOut;
byId("zoom-fit").onclick = fit;
split.oninput = draw;
new ResizeObserver(draw).observe(stage);

stage.onkeydown = (event) => {
  const action = {
    "+": zoomIn, "=": zoomIn, "-": zoomOut, 0: fit,
    ArrowLeft: () => pan(-60, 0), ArrowRight: () => pan(60, 0),
    ArrowUp: () => pan(0, -60), ArrowDown: () => pan(0, 60),
  }[event.key];
  if (!action || event.target !== stage || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  action();
};

function fromMiddle({ clientX, clientY }) {
  const box = stage.getBoundingClientRect();
  return [clientX - box.left - box.width / 2, clientY - box.top - box.height / 2];
}

stage.addEventListener("wheel", (event) => {
  if (!stage.classList.contains("loaded")) return;
  event.preventDefault();
  zoomTo(view.scale * 2 ** (-event.deltaY / 300), ...fromMiddle(event));
}, { passive: false });

// Each finger that is down has its last event here. One drags, and two pinch.
const pointers = new Map();
let movesDivider = false;

const gap = (one, other) => Math.max(1, Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY));

stage.onpointerdown = (press) => {
  if (!stage.classList.contains("loaded")) return;
  movesDivider = press.target.id === "divider";
  pointers.set(press.pointerId, press);
  stage.setPointerCapture(press.pointerId);
};

stage.onpointermove = (event) => {
  const last = pointers.get(event.pointerId);
  if (!last) return;
  pointers.set(event.pointerId, event);
  const other = [...pointers.values()].find((pointer) => pointer !== event);
  const box = stage.getBoundingClientRect();
  // The picture stays put under the other finger.
  if (other) zoomTo((view.scale * gap(event, other)) / gap(last, other), ...fromMiddle(other));
  else if (movesDivider) split.value = (100 * (event.clientX - box.left)) / box.width;
  else pan(last.clientX - event.clientX, last.clientY - event.clientY);
  draw();
};

stage.onpointerup = stage.onpointercancel = (event) => pointers.delete(event.pointerId);
