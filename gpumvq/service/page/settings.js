// The controls, as the options of a request. A clip's trim, size and timing are its own.

import { byId, post, showError } from "./common.js";
import { FRAMING } from "./framing.js";

const form = byId("controls");
const SHARED = [
  "score", "lossy", "max_size", "colors", "dither", "dither_strength", "linear", "method", "matte", "background",
  "palette", "inks", "exact",
];
const OWN = ["start", "duration", ...FRAMING, "fps", "end_pause"];
export const stillsFraming = {};
const USUAL_WIDTH = 480;
const mostSeconds = Number(byId("limit").dataset.seconds);

const field = (name) => form.querySelector(`[name=${name}]`);
const isSwitch = (control) => control.type === "checkbox";
const valueOf = (control) => (isSwitch(control) && !control.checked ? "" : control.value.trim());
const ownOf = (item) => (item?.isClip ? item.own : stillsFraming);

function usual(control) {
  if (isSwitch(control)) return "";
  return control.options ? control.options[0].value : control.defaultValue;
}

export function optionsFor(item) {
  const changed = SHARED.map(field).filter((control) => valueOf(control) !== usual(control));
  const options = Object.fromEntries(changed.map((control) => [control.name, valueOf(control)]));
  if (/^[\d.]+$/.test(options.max_size ?? "")) options.max_size += "kB";
  if (item.isClip) delete options.score;
  if (options.score) Object.assign(options, { lossy: "", max_size: "" });
  const format = field(item.isClip ? "clip_format" : "format");
  if (format.value !== usual(format)) options.format = format.value;
  const all = { ...options, ...ownOf(item) };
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
  byId("same").hidden = Boolean(item?.isClip);
  for (const name of ["lossy", "max_size"]) field(name).disabled = field("score").checked && !item?.isClip;
  for (const control of OWN.map(field)) {
    const value = ownOf(item)[control.name] ?? "";
    if (isSwitch(control)) control.checked = Boolean(value);
    else if (valueOf(control) !== value) control.value = value;
  }
  if (!item?.isClip) return;
  const length = Number.isFinite(item.seconds) ? `This clip is ${item.seconds.toFixed(1)} s long. ` : "";
  byId("limit").textContent = `${length}This service makes up to ${mostSeconds} s.`;
}

// The service names an option as a flag, with an underscore, or as what a clause is about.
const OPTION_NAME = /--([a-z-]+)|\b([a-z]+_[a-z]+)\b|(?<=^|: |; |set )([a-z]+)(?= must| is | needs| has |$)/g;

export function inOwnWords(message) {
  return message.replace(OPTION_NAME, (whole, ...names) => {
    const name = (names[0] ?? names[1] ?? names[2]).replaceAll("-", "_");
    const label = field(name)?.closest("label")?.querySelector("span");
    return label ? `“${label.textContent}”` : whole;
  });
}

export function onSettings(selected, changed) {
  form.oninput = ({ target }) => {
    if (target.id === "palette-file") return;
    if (target.id === "colors") byId("count").value = target.value;
    if (target.id === "count") byId("colors").value = target.value;
    if (OWN.includes(target.name)) ownOf(selected())[target.name] = valueOf(target);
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
