// Draws a source as the service frames it, so that the two sides of the picture lie on each other.

export const FRAMING = ["width", "height", "crop", "canvas", "cover", "rotate"];

function wholeOf(picture) {
  const width = picture.displayWidth ?? picture.videoWidth ?? picture.naturalWidth;
  const height = picture.displayHeight ?? picture.videoHeight ?? picture.naturalHeight;
  return [width, height];
}

export function drawFramed(canvas, picture, width, height, options = {}) {
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const [across, down, left = 0, top = 0] = options.crop?.match(/\d+/g).map(Number) ?? wholeOf(picture);
  const degrees = Number(options.rotate ?? 0);
  const scales = degrees % 180 ? [height / across, width / down] : [width / across, height / down];
  const scale = options.cover ? Math.max(...scales) : Math.min(...scales);
  const context = canvas.getContext("2d");
  context.resetTransform();
  context.clearRect(0, 0, width, height);
  context.imageSmoothingQuality = "high";
  context.translate(width / 2, height / 2);
  context.rotate((degrees * Math.PI) / 180);
  const [shownAcross, shownDown] = [Math.round(across * scale), Math.round(down * scale)];
  context.drawImage(picture, left, top, across, down, -shownAcross / 2, -shownDown / 2, shownAcross, shownDown);
}
