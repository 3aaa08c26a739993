// Takes a file, sends it with the chosen options, and shows the newest reply.

import { copy, showPalette } from "./palette.js";
import { showPicture } from "./viewer.js";

const byId = (id) => document.getElementById(id);
const DEFAULTS = { colors: "256", dither: "diffusion", method: "refined" };
const CLIP_PREVIEW = { width: "480", duration: "10" };
const PAUSE_MS = 80;

let source = null; // { file, isClip, isNew }
let newest = null; // the AbortController of the only request whose reply may be shown
let timer = null;

const playsAsVideo = () => source.isClip && !source.file.type.startsWith("image/");

function inUnits(bytes) {
  return bytes >= 1e6 ? `${(bytes / 1e6).toFixed(1)} MB` : bytes >= 1e3 ? `${Math.round(bytes / 1e3)} kB` : `${bytes} bytes`;
}

function quoted(name) {
  const path = name.startsWith("-") ? `./${name}` : name;
  return /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}

function setSource(element, url) {
  if (element.src) URL.revokeObjectURL(element.src);
  element.src = url;
}

function showError(message) {
  Object.assign(byId("error"), { textContent: message, hidden: !message });
  document.body.classList.toggle("stale", Boolean(message));
}

function chosenOptions() {
  const options = { colors: byId("count").value, dither: byId("dither").value, method: byId("method").value };
  const changed = Object.entries(options).filter(([name, value]) => value !== DEFAULTS[name]);
  const preview = playsAsVideo() ? CLIP_PREVIEW : {};
  return { ...Object.fromEntries(changed), ...preview };
}

async function send(options, signal) {
  const token = byId("token").value;
  const response = await fetch(`v1/${source.isClip ? "video" : "quantize"}?${new URLSearchParams(options)}`, {
    method: "POST", body: source.file, signal, headers: token ? { Authorization: `Bearer ${token}` } : {},
  }).catch(() => { throw new Error("the service did not answer, or the file is past its size limit"); });
  byId("login").hidden = response.status !== 401;
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `the service answered ${response.status} ${response.statusText}`);
}

async function update() {
  newest?.abort();
  const request = (newest = new AbortController());
  const options = chosenOptions();
  document.body.classList.add("working");
  try {
    const response = await send(options, request.signal);
    const blob = await response.blob();
    const bytes = new Uint8Array(await blob.arrayBuffer());
    const picture = await createImageBitmap(blob);
    if (request === newest) showResult(response.headers, blob, bytes, picture, options);
    picture.close();
  } catch (error) {
    if (request !== newest) return;
    // Only the service can tell an animated image from a still.
    if (!source.isClip && error.message.includes("gpumvq video")) {
      source.isClip = true;
      return update();
    }
    showError(`Could not convert ${source.file.name}: ${error.message}.`);
  }
  if (request === newest) document.body.classList.remove("working");
}

function showSource() {
  const [shown, other] = playsAsVideo() ? ["before-clip", "before"] : ["before", "before-clip"];
  [byId(shown).hidden, byId(other).hidden] = [false, true];
  byId("stage").classList.remove("lone");
  byId(shown).onerror = () => byId("stage").classList.add("lone"); // such as TIFF or AVI
  setSource(byId(shown), URL.createObjectURL(source.file));
}

function showResult(headers, blob, bytes, picture, options) {
  const { file, isClip, isNew } = source;
  const fact = (name) => headers.get(`X-Gpumvq-${name}`);
  const output = `${file.name.replace(/\.[^.]*$/, "")}-small.${isClip ? "gif" : "png"}`;
  const flags = Object.entries(options).map(([name, value]) => ` --${name} ${value}`).join("");
  const saved = file.size - blob.size;

  showError("");
  if (isNew || isClip) showSource(); // a clip starts again, in step with its GIF
  setSource(byId("after"), URL.createObjectURL(blob));
  showPicture(picture.width, picture.height, isNew);
  showPalette(bytes);
  source.isNew = false;
  byId("saved").textContent =
    saved >= 0 ? `${inUnits(saved)} saved (${Math.floor((100 * saved) / file.size)}%)` : `${inUnits(-saved)} larger`;
  byId("facts").textContent =
    `${inUnits(file.size)} to ${inUnits(blob.size)} in ${Math.round(fact("Time-Ms"))} ms\n` +
    (isClip ? "" : `${fact("Colors")} colours, quality ${fact("Quality")}, `) + `on ${fact("Backend")}`;
  Object.assign(byId("download"), { href: byId("after").src, download: output });
  byId("command").textContent = `gpumvq ${isClip ? "video" : "quantize"} ${quoted(file.name)} -o ${quoted(output)}${flags}`;
  byId("outcome").hidden = false;
}

function take(file) {
  if (!file) return;
  source = { file, isClip: file.type.startsWith("video/"), isNew: true };
  byId("name").textContent = file.name;
  update();
}

byId("controls").oninput = ({ target }) => {
  if (target.id === "colors") byId("count").value = target.value;
  if (target.id === "count") byId("colors").value = target.value;
  clearTimeout(timer);
  if (source && byId("count").value) timer = setTimeout(update, PAUSE_MS);
};
byId("controls").onsubmit = byId("login").onsubmit = (event) => {
  event.preventDefault();
  if (source) update();
};
byId("before-clip").ontimeupdate = ({ target }) => {
  if (target.currentTime > Number(CLIP_PREVIEW.duration)) target.currentTime = 0;
};
byId("pick").onclick = () => byId("file").click();
byId("file").onchange = ({ target }) => take(target.files[0]);
byId("command").onclick = ({ target }) => copy(target.textContent, "the command");
byId("sample").onclick = () => fetch("page/sample.png")
  .then((response) => response.blob())
  .then((blob) => take(new File([blob], "coffee.png", { type: "image/png" })))
  .catch(() => showError("Could not load the sample: the service did not answer."));

document.addEventListener("paste", (event) => take(event.clipboardData.files[0]));
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop") take(event.dataTransfer.files[0]);
  });
}
