// The colours of a result, as buttons and as a file.

import { byId, make, post, setBlob } from "./common.js";

const grid = byId("palette");
const note = byId("copied");

export async function copy(text, what) {
  try {
    await navigator.clipboard.writeText(text);
    note.textContent = `copied ${what}`;
  } catch {
    window.prompt("This browser does not let the page copy. Copy from here:", text);
  }
}

// A result has no more colours than a palette holds, so the service lists them exactly.
export async function showPalette({ blob, name }, signal) {
  const reply = await post("palette", {}, blob, signal).then((response) => response.json()).catch(() => null);
  if (!reply || signal.aborted) return;
  const colors = reply.colors.map((color) => color.hex);
  grid.style.setProperty("--columns", colors.length > 64 ? 24 : 8);
  grid.replaceChildren(...colors.map((color, i) => {
    const button = make("button", { title: color, tabIndex: i ? -1 : 0, onclick: () => copy(color, color) });
    button.setAttribute("aria-label", `Copy ${color}`);
    button.style.background = color;
    return button;
  }));
  setBlob(byId("save-palette"), "href", new Blob([`${colors.join("\n")}\n`], { type: "text/plain" }));
  byId("save-palette").download = name.replace(/\.[^.]*$/, ".hex");
  note.textContent = "click to copy";
  byId("colors-used").hidden = false;
}

// One tab stop for the whole grid, with arrow keys inside it.
grid.onkeydown = (event) => {
  const columns = Number(grid.style.getPropertyValue("--columns"));
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
  const next = grid.children[[...grid.children].indexOf(event.target) + step];
  if (!next) return;
  event.preventDefault();
  [event.target.tabIndex, next.tabIndex] = [-1, 0];
  next.focus();
};
