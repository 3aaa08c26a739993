// The list of files with their savings, and all of them as a ZIP.

import { byId, inUnits, make, saving, setBlob } from "./common.js";
import { items } from "./files.js";
import { FRAMING } from "./framing.js";
import { zipOf } from "./zip.js";

// Rows stay in place while their text changes, so that none loses the focus.
const rows = new Map();

function rowFor(item, select) {
  const open = make("button", { type: "button", textContent: item.file.name, onclick: () => select(item) });
  const row = { open, status: make("span"), link: make("a", { textContent: "Download" }), element: make("li") };
  row.link.setAttribute("aria-label", `Download ${item.file.name}`);
  row.element.append(open, row.status, row.link);
  byId("files").append(row.element);
  return row;
}

export function showList(selected, select) {
  for (const [item, row] of rows) {
    if (items.includes(item)) continue;
    setBlob(row.link, "href", null);
    row.element.remove();
    rows.delete(item);
  }
  for (const item of items) {
    if (!rows.has(item)) rows.set(item, rowFor(item, select));
    const row = rows.get(item);
    row.open.setAttribute("aria-current", item === selected);
    const waiting = item.request ? "working…" : "waiting";
    const pending = item.error ? `failed: ${item.error}` : waiting;
    row.status.textContent = item.result ? saving(item.file.size, item.result.blob.size) : pending;
    if (row.result !== item.result) setBlob(row.link, "href", item.result?.blob);
    row.result = item.result;
    row.link.download = item.result?.name ?? "";
  }
  const done = items.filter((item) => item.result);
  const left = items.filter((item) => !item.result && !item.error).length;
  const before = done.reduce((sum, item) => sum + item.file.size, 0);
  const after = done.reduce((sum, item) => sum + item.result.blob.size, 0);
  const sizes = done.length ? `: ${inUnits(before)} to ${inUnits(after)}, ${saving(before, after)}` : "";
  byId("total").textContent = `${done.length} of ${items.length} files${sizes}`;
  byId("zip").disabled = left > 0 || !done.length;
  byId("batch").hidden = items.length < 2;
}

const zipLink = make("a", { download: "gpumvq.zip" });

// A file keeps its name, so that the ZIP can be unpacked over a site. Only a new format changes it.
function entryFor({ file, result }) {
  const suffix = result.name.match(/\.[^.]*$/)[0];
  const keepsFormat = file.name.toLowerCase().endsWith(suffix);
  const asksForChange = [...FRAMING, "palette", "colors", "background", "matte"].some((name) => name in result.options);
  const keepsOriginal = keepsFormat && suffix === ".png" && result.blob.size >= file.size && !asksForChange;
  const name = keepsFormat ? file.name : file.name.replace(/\.[^.]*$/, "") + suffix;
  return { name, blob: keepsOriginal ? file : result.blob };
}

byId("zip").onclick = async () => {
  setBlob(zipLink, "href", await zipOf(items.filter((item) => item.result).map(entryFor)));
  zipLink.click();
};
