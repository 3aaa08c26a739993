// The files in hand, and their conversion a few at a time. A result is kept only for as long as
// it is that of its file with the present settings.

import { post } from "./common.js";
import { canPlay, secondsOf } from "./player.js";
import { inOwnWords, optionsFor, stillsFraming, suffixFor, usualForClip } from "./settings.js";

const AT_ONCE = 2;
const PAUSE_MS = 200; // after a change of settings, in case another follows

export const items = [];
export const state = { selected: null, changed: () => {} };
let timer = null;

const keyOf = (item) => JSON.stringify([item.isClip, optionsFor(item)]);

function measured(file) {
  const video = Object.assign(document.createElement("video"), { preload: "metadata", src: URL.createObjectURL(file) });
  return new Promise((resolve) => {
    video.onloadedmetadata = video.onerror = () => {
      URL.revokeObjectURL(video.src);
      resolve(video);
    };
  });
}

export async function add(files) {
  const added = [...files].map((file) => ({ file, isClip: file.type.startsWith("video/"), own: {}, isReady: false }));
  if (!added.length) return;
  items.push(...added);
  state.selected = added[0];
  state.changed();
  for (const item of added) {
    if (item.isClip) {
      const video = await measured(item.file);
      Object.assign(item, { own: { ...usualForClip(video), ...item.own }, seconds: video.duration });
    }
    item.isReady = true;
  }
  start();
}

function forget(item) {
  item.request?.abort();
  Object.assign(item, { request: null, result: null, error: null, key: null });
}

export function clear() {
  items.splice(0).forEach(forget);
  state.selected = null;
  state.changed();
}

export function settingsChanged({ retry } = {}) {
  items.filter((item) => item.key !== keyOf(item) || (retry && item.error)).forEach(forget);
  state.changed();
  clearTimeout(timer);
  timer = setTimeout(start, PAUSE_MS);
}

export function start() {
  const waiting = [state.selected, ...items].filter((item) => item?.isReady);
  for (const item of waiting) {
    const isFull = items.filter((other) => other.request).length >= AT_ONCE;
    if (!item.key && (!isFull || item === state.selected)) convert(item);
  }
  state.changed();
}

async function convert(item) {
  const request = new AbortController();
  const options = optionsFor(item);
  Object.assign(item, { request, key: keyOf(item) });
  let outcome;
  try {
    const response = await post(item.isClip ? "video" : "quantize", options, item.file, request.signal);
    const blob = await response.blob();
    const stem = item.file.name.replace(/\.[^.]*$/, "");
    const name = `${stem}-${blob.size < item.file.size ? "small" : "indexed"}.${suffixFor(item, options)}`;
    outcome = { result: { blob, name, options, fact: (fact) => response.headers.get(`X-Gpumvq-${fact}`) } };
  } catch (error) {
    // Only the service can tell an animated image, or a clip of an unusual type, from a still.
    const isClip = !item.isClip && /animated|for a clip/.test(error.message);
    const seconds = isClip && canPlay ? await secondsOf(item.file).catch(() => undefined) : undefined;
    outcome = isClip ? { isClip, seconds, key: null, own: { ...stillsFraming } } : { error: inOwnWords(error.message) };
  }
  if (item.request !== request) return;
  Object.assign(item, outcome, { request: null });
  start();
}
