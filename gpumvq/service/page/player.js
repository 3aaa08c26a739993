// Plays an animation beside its source. Both are drawn at once, so they always show one moment.

import { byId } from "./common.js";
import { drawFramed } from "./framing.js";
import { showTime, whilePaused } from "./timeline.js";

const EARLY = 0.006; // seconds by which a GIF's clock may have moved a frame's start
const LONGEST_WAIT = 2000; // milliseconds, for a video's frame

export const canPlay = "ImageDecoder" in window;

// An animation's frames in turn, each with its seconds. A frame is good until the next is asked for.
async function* framesOf(blob) {
  const decoder = new ImageDecoder({ data: await blob.arrayBuffer(), type: blob.type.replace("apng", "png") });
  let image;
  try {
    await Promise.all([decoder.tracks.ready, decoder.completed]);
    for (let frameIndex = 0, start = 0; frameIndex < decoder.tracks.selectedTrack.frameCount; frameIndex++) {
      const next = await decoder.decode({ frameIndex });
      image?.close();
      image = next.image;
      yield { image, start, end: (start += (image.duration ?? 1e5) / 1e6) };
    }
  } finally {
    image?.close();
    decoder.close();
  }
}

export async function secondsOf(animation) {
  let seconds;
  for await (const { end } of framesOf(animation)) seconds = end;
  return seconds;
}

// Each of these gives what the source shows at a time. Times only rise, until it is made anew.
function animationAt(file) {
  const frames = framesOf(file);
  let frame = null;
  const at = async (time) => {
    while (!frame || frame.end <= time) frame = (await frames.next()).value ?? { ...frame, image: null, end: Infinity };
    return frame.image;
  };
  return { at, close: () => frames.return() };
}

function videoAt(file) {
  const video = Object.assign(document.createElement("video"), { muted: true, preload: "auto", src: URL.createObjectURL(file) });
  const once = (event) => new Promise((resolve, reject) => Object.assign(video, { [`on${event}`]: resolve, onerror: reject }));
  // A load or a seek is reported before its frame can be drawn. One that changes nothing brings no frame.
  const presented = () => new Promise((resolve) => {
    video.requestVideoFrameCallback(resolve);
    setTimeout(resolve, LONGEST_WAIT);
  });
  const loaded = Promise.all([once("loadeddata"), presented()]);
  const at = async (time) => {
    await loaded;
    if (!video.videoWidth) throw new Error("the browser can decode only the sound");
    const sought = Promise.all([once("seeked"), presented()]);
    video.currentTime = time;
    await sought;
    return video;
  };
  return { at, close: () => URL.revokeObjectURL(video.src) };
}

// Runs until `signal` aborts. It rejects if the browser cannot decode the source.
export async function play(file, { blob, options }, signal) {
  // At a set rate, each frame but the first is the one that covers the middle of its tick.
  const sourceTime = (time) => Number(options.start ?? 0) + time + (options.fps && time ? 0.5 / options.fps : EARLY);
  while (!signal.aborted) {
    const source = file.type.startsWith("image/") ? animationAt(file) : videoAt(file);
    try {
      let due = performance.now();
      for await (const { image, start, end } of framesOf(blob)) {
        const before = await source.at(sourceTime(start));
        await new Promise((resume) => setTimeout(resume, due - performance.now()));
        if (signal.aborted) return;
        if (before) drawFramed(byId("before-clip"), before, image.displayWidth, image.displayHeight, options);
        drawFramed(byId("after-clip"), image, image.displayWidth, image.displayHeight);
        showTime(Number(options.start ?? 0) + start);
        await whilePaused();
        due = Math.max(due, performance.now()) + 1000 * (end - start);
      }
    } finally {
      source.close();
    }
  }
}
