// The controls, as the options of a request. A clip's trim, size and timing are its own.

import { byId, post, showError } from "./common.js";

const form = byId("controls");
const SHARED = ["lossy", "max_size", "colors", "dither", "dither_strength", "method", "matte", "background", "palette", "exact"];
const OWN = ["start", "duration", "width", "fps", "canvas", "end_pause"];
const USUAL_WIDTH = 480;
const mostSeconds = Number(byId("limit").dataset.seconds);

const field = (name) => form.querySelector(`[name=${name}]`);
const usual = (control) => (control.options ? control.options[0].value : control.defaultValue);

export function optionsFor(item) {
  const changed = SHARED.map(field).filter((control) => control.value.trim() !== usual(control));
  const options = Object.fromEntries(changed.map((control) => [control.name, control.value.trim()]));
  const format = field(item.isClip ? "clip_format" : "format");
  if (format.value !== usual(format)) options.format = format.value;
  const all = { ...options, ...(item.isClip && item.own) };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== ""));
}

export const suffixFor = (item, options) => options.format ?? (item.isClip ? "gif" : "png");

// What a clip starts with, once the browser has told its size. The fields show it.
export function usualForClip({ videoWidth, duration }) {
  return { width: videoWidth > USUAL_WIDTH ? `${USUAL_WIDTH}` : "", duration: duration > mostSeconds ? `${mostSeconds}` : "" };
}

export function showSettings(item) {
  byId("clip").hidden = !item?.isClip;
  byId("still-format").hidden = Boolean(item?.isClip);
  if (!item?.isClip) return;
  for (const name of OWN) {
    if (field(name).value !== (item.own[name] ?? "")) field(name).value = item.own[name] ?? "";
  }
  const length = Number.isFinite(item.seconds) ? `This clip is ${item.seconds.toFixed(1)} s long. ` : "";
  byId("limit").textContent = `${length}This service makes up to ${mostSeconds} s.`;
}

export function onSettings(selected, changed) {
  form.oninput = ({ target }) => {
    if (target.id === "palette-file") return;
    if (target.id === "colors") byId("count").value = target.value;
    if (target.id === "count") byId("colors").value = target.value;
    if (OWN.includes(target.name)) selected().own[target.name] = target.value;
    changed();
  };
  form.onsubmit = (event) => event.preventDefault();
  byId("pick-palette").onclick = () => byId("palette-file").click();
  byId("palette-file").onchange = async ({ target }) => {
    const [file] = target.files;
    try {
      const colors = await (await post("page/palette-file", {}, file)).json();
      field("palette").value = colors.map((color) => color.slice(1)).join(",");
      changed();
    } catch (error) {
      showError(`Could not read ${file.name}: ${error.message}.`);
    }
    target.value = "";
  };
}
