// The palette of a reply, read from the file itself and shown as buttons.

const grid = document.getElementById("palette");
const note = document.getElementById("copied");

const hex = (bytes) => `#${[...bytes].map((byte) => byte.toString(16).padStart(2, "0")).join("")}`;

function entries(table, alphas = []) {
  return Array.from({ length: table.length / 3 }, (_, i) =>
    hex([...table.subarray(3 * i, 3 * i + 3), ...(alphas[i] < 255 ? [alphas[i]] : [])]));
}

function colorsOf(bytes) {
  if (bytes[0] === 0x47) return [...new Set(entries(bytes.subarray(13, 13 + (6 << (bytes[10] & 7)))))];
  const words = new DataView(bytes.buffer);
  const chunks = {};
  for (let at = 8; at < bytes.length; at += words.getUint32(at) + 12) {
    const name = String.fromCharCode(...bytes.subarray(at + 4, at + 8));
    chunks[name] = bytes.subarray(at + 8, at + 8 + words.getUint32(at));
  }
  return entries(chunks.PLTE ?? [], chunks.tRNS);
}

export async function copy(text, what) {
  try {
    await navigator.clipboard.writeText(text);
    note.textContent = `copied ${what}`;
  } catch {
    window.prompt("This browser does not let the page copy. Copy from here:", text);
  }
}

export function showPalette(bytes) {
  const colors = colorsOf(bytes);
  grid.style.setProperty("--columns", colors.length > 32 ? 16 : 8);
  grid.replaceChildren(...colors.map((color, i) => {
    const button = Object.assign(document.createElement("button"), { title: color, tabIndex: i ? -1 : 0 });
    button.setAttribute("aria-label", `Copy ${color}`);
    button.style.background = color;
    button.onclick = () => copy(color, color);
    return button;
  }));
  note.textContent = "click to copy";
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
