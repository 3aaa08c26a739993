// A clip's timeline: its two handles trim it, and its button pauses it.

import { byId } from "./common.js";

const [first, last] = [byId("trim-start"), byId("trim-end")];
const SHORTEST = 0.05; // seconds
let resume = null;
let paused = null;

const percent = (seconds) => `${(100 * seconds) / last.max}%`;
const rounded = (seconds) => `${Number(seconds.toFixed(2))}`;

export const whilePaused = () => paused;

export function showTime(seconds) {
  byId("track").style.setProperty("--now", percent(Math.min(seconds, last.max)));
}

export function showTimeline(item) {
  const hasLength = Number.isFinite(item?.seconds);
  byId("timeline").hidden = !item?.isClip;
  byId("track").hidden = byId("trimmed").hidden = !hasLength;
  if (!hasLength) return;
  const start = Math.min(Number(item.own.start || 0), item.seconds);
  const end = Math.min(start + Number(item.own.duration || Infinity), item.seconds);
  first.max = last.max = rounded(item.seconds);
  first.value = start;
  last.value = end;
  byId("track").style.setProperty("--from", percent(start));
  byId("track").style.setProperty("--to", percent(end));
  byId("trimmed").value = `${start.toFixed(1)} to ${end.toFixed(1)} s`;
}

export function onTrim(selected, changed) {
  byId("track").oninput = ({ target }) => {
    const start = target === first ? Math.max(0, Math.min(first.value, last.value - SHORTEST)) : Number(first.value);
    const end = Math.max(last.value, start + SHORTEST);
    const isToTheEnd = end >= Number(last.max);
    Object.assign(selected().own, { start: start ? rounded(start) : "", duration: isToTheEnd ? "" : rounded(end - start) });
    changed();
  };
}

byId("pause").onclick = () => {
  resume?.();
  resume = null;
  paused = paused ? null : new Promise((resolve) => { resume = resolve; });
  byId("pause").textContent = paused ? "Play" : "Pause";
};
