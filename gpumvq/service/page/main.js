// Takes files in, and shows the selected one with its result, or with no result while there is none.

import { byId, inUnits, saving, setBlob, showError } from "./common.js";
import { add, clear, settingsChanged, start, state } from "./files.js";
import { drawFramed, FRAMING } from "./framing.js";
import { showList } from "./list.js";
import { copy, showPalette } from "./palette.js";
import { canPlay, play } from "./player.js";
import { onSettings, showSettings } from "./settings.js";
import { onTrim, showTimeline } from "./timeline.js";
import { showNothing, showPicture, showSides } from "./viewer.js";

let shown = { item: null, result: null, error: null, ended: new AbortController() };

function quoted(word) {
  const plain = word.startsWith("-") ? `./${word}` : word;
  return /^[\w./,-]+$/.test(plain) ? plain : `'${plain.replaceAll("'", "'\\''")}'`;
}

function commandFor({ file, isClip, result }) {
  const flags = Object.entries(result.options).filter(([name]) => name !== "format");
  const words = flags.map(([name, value]) => {
    if (value === "true" || value === "false") return value === "true" ? ` --${name}` : ` --no-${name}`;
    return ` --${name.replaceAll("_", "-")} ${quoted(value)}`;
  });
  return `gpumvq ${isClip ? "video" : "quantize"} ${quoted(file.name)} -o ${quoted(result.name)}${words.join("")}`;
}

function showSource(item) {
  showNothing(Boolean(item));
  const before = byId("before");
  before.onload = () => {
    showPicture(before.naturalWidth, before.naturalHeight, { unlessShown: true });
    if (!shown.result || !item.isClip) showSides({ before: true });
  };
  setBlob(before, "src", item?.file.type.startsWith("video/") ? null : item?.file);
}

function useCanvases(wanted) {
  for (const side of ["before", "after"]) [byId(side).hidden, byId(`${side}-clip`).hidden] = [wanted, !wanted];
}

async function showFramedSource({ fact, options }, signal) {
  const before = byId("before");
  await before.decode();
  if (signal.aborted) return;
  drawFramed(byId("before-clip"), before, Number(fact("Width")), Number(fact("Height")), options);
  before.hidden = true;
  byId("before-clip").hidden = false;
}

function showResult(item, signal) {
  const { file, isClip, result } = item;
  const { blob, fact } = result;
  showPicture(Number(fact("Width")), Number(fact("Height")));
  showSides({ after: true, ...(isClip && { before: canPlay }) });
  if (isClip && canPlay) {
    useCanvases(true);
    play(file, result, signal).catch(() => {
      if (signal.aborted) return;
      useCanvases(false); // such as for an AVI, which the browser cannot show
      showSides({ before: false });
    });
  }
  // The browser may be unable to decode the source, and then shows only the result.
  if (!isClip && FRAMING.some((name) => name in result.options)) showFramedSource(result, signal).catch(() => {});
  byId("saved").textContent = isClip ? inUnits(blob.size) : saving(file.size, blob.size);
  const score = fact("Score") ? `, score ${Math.floor(fact("Score"))}` : "";
  byId("facts").textContent =
    `${inUnits(file.size)} to ${inUnits(blob.size)} in ${Math.round(fact("Time-Ms"))} ms\n` +
    `${fact("Width")}×${fact("Height")}, ${isClip ? "" : `${fact("Colors")} colours${score}, `}on ${fact("Backend")}`;
  byId("grew").hidden = blob.size <= file.size || !/^video|jpeg|webp|avif|hei[cf]/.test(file.type);
  Object.assign(byId("download"), { href: byId("after").src, download: result.name });
  byId("command").textContent = commandFor(item);
  if (!isClip) showPalette(result, signal);
}

function show() {
  const item = state.selected;
  const { result = null, error = null } = item ?? {};
  showList(item, select);
  showSettings(item);
  showTimeline(item);
  byId("working").hidden = !item || Boolean(result || error);
  if (item === shown.item && result === shown.result && error === shown.error) return;

  const isNew = item !== shown.item;
  shown.ended.abort();
  shown = { item, result, error, ended: new AbortController() };
  byId("name").textContent = item?.file.name ?? "Fewer colours, smaller files";
  byId("working-on").textContent = item ? `Working on ${item.file.name}` : "";
  showError(error && `Could not convert ${item.file.name}: ${error}.`);
  if (isNew) showSource(item);
  useCanvases(false);
  showSides({ after: false, before: !isNew && byId("before").naturalWidth > 0 });
  setBlob(byId("after"), "src", result?.blob);
  byId("download").removeAttribute("href");
  byId("palette").replaceChildren();
  byId("colors-used").hidden = true;
  byId("outcome").hidden = byId("particulars").hidden = !result;
  if (result) showResult(item, shown.ended.signal);
}

function select(item) {
  state.selected = item;
  start();
}

state.changed = show;
onSettings(() => state.selected, settingsChanged);
onTrim(() => state.selected, settingsChanged);
byId("login").onsubmit = (event) => {
  event.preventDefault();
  settingsChanged({ retry: true });
};
byId("pick").onclick = byId("empty").onclick = () => byId("file").click();
byId("file").onchange = ({ target }) => {
  add(target.files);
  target.value = ""; // so that the same file can be chosen again
};
byId("clear").onclick = clear;
byId("command").onclick = ({ target }) => copy(target.textContent, "the command");
byId("sample").onclick = () => fetch("page/sample.png")
  .then((response) => response.blob())
  .then((blob) => add([new File([blob], "coffee.png", { type: "image/png" })]))
  .catch(() => showError("Could not load the sample: the service did not answer."));

document.addEventListener("paste", (event) => add(event.clipboardData.files));
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop") add(event.dataTransfer.files);
  });
}
