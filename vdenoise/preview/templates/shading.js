// From a picture's samples to what the screen shows: through a LUT, brightened, by channel, or as a difference.
//
// A picture is { width, height, samples, stride, unit, place }: RGB with `stride` samples to a pixel and `unit` steps
// to an 8-bit level, and the rectangle of the frame that it covers.

const LUMA_WEIGHTS = [0.2126, 0.7152, 0.0722];

function pictureOf(image) {
  const { width, height } = image;
  const context = make("canvas", { width, height }).getContext("2d", { willReadFrequently: true });
  context.drawImage(image, 0, 0);
  const samples = context.getImageData(0, 0, width, height).data;
  return { width, height, samples, stride: 4, unit: 1, place: { left: 0, top: 0, width, height } };
}

/** Replaces each colour of a row, from 0 to 1, by a table's: three curves, or a cube with red changing fastest. */
function lookUp(row, { dimensions, size, low, high, colours }) {
  const [last, scale] = [size - 1, low.map((start, axis) => (size - 1) / (high[axis] - start))];
  const [red, green, blue] = [3, 3 * size, 3 * size * size];
  for (let at = 0; at < row.length; at += 3) {
    const x = clamp((row[at] - low[0]) * scale[0], 0, last);
    const y = clamp((row[at + 1] - low[1]) * scale[1], 0, last);
    const z = clamp((row[at + 2] - low[2]) * scale[2], 0, last);
    const i = Math.min(x | 0, last - 1),
      j = Math.min(y | 0, last - 1),
      k = Math.min(z | 0, last - 1);
    const u = x - i,
      v = y - j,
      w = z - k;
    if (dimensions === 1) {
      row[at] = (1 - u) * colours[3 * i] + u * colours[3 * i + 3];
      row[at + 1] = (1 - v) * colours[3 * j + 1] + v * colours[3 * j + 4];
      row[at + 2] = (1 - w) * colours[3 * k + 2] + w * colours[3 * k + 5];
      continue;
    }
    // Tetrahedral interpolation, as grading programs use: it keeps grays gray.
    const most = Math.max(u, v, w),
      least = Math.min(u, v, w),
      middle = u + v + w - most - least;
    const first = i * red + j * green + k * blue,
      fourth = first + red + green + blue;
    const second = first + (u === most ? red : v === most ? green : blue);
    const third = fourth - (w === least ? blue : v === least ? green : red);
    for (let channel = 0; channel < 3; channel++) {
      row[at + channel] =
        (1 - most) * colours[first + channel] +
        (most - middle) * colours[second + channel] +
        (middle - least) * colours[third + channel] +
        least * colours[fourth + channel];
    }
  }
}

function readRow({ width, samples, stride, unit }, y, lut, row) {
  const scale = 1 / (255 * unit);
  for (let at = 0, from = y * width * stride; at < row.length; at += 3, from += stride) {
    row[at] = samples[from] * scale;
    row[at + 1] = samples[from + 1] * scale;
    row[at + 2] = samples[from + 2] * scale;
  }
  for (const table of lut?.tables ?? []) lookUp(row, table);
}

/** A canvas of `picture`, or of what it has more than `minus`. The latest one is kept with whichever is the newer. */
function shaded(picture, { gain, channel, lut }, minus = null) {
  const [holder, recipe] = [minus ?? picture, [picture, minus, gain, channel, lut]];
  if (holder.recipe?.every((part, index) => part === recipe[index])) return holder.canvas;
  const { width, height } = picture;
  const pixels = new ImageData(width, height);
  const [row, other, shown] = [new Float64Array(3 * width), new Float64Array(3 * width), pixels.data];
  const [isLuma, isChroma] = [channel === "luma", channel === "chroma"];
  const [base, scale] = [minus || isChroma ? 128 : 0, 255 * gain];
  const [ofRed, ofGreen, ofBlue] = LUMA_WEIGHTS;
  for (let y = 0, to = 0; y < height; y++) {
    readRow(picture, y, lut, row);
    if (minus) readRow(minus, y, lut, other);
    for (let at = 0; at < row.length; at += 3, to += 4) {
      const red = row[at] - other[at],
        green = row[at + 1] - other[at + 1],
        blue = row[at + 2] - other[at + 2];
      const luma = ofRed * red + ofGreen * green + ofBlue * blue,
        less = isChroma ? luma : 0;
      shown[to] = base + scale * (isLuma ? luma : red - less);
      shown[to + 1] = base + scale * (isLuma ? luma : green - less);
      shown[to + 2] = base + scale * (isLuma ? luma : blue - less);
      shown[to + 3] = 255;
    }
  }
  holder.canvas ??= make("canvas", { width, height });
  holder.canvas.getContext("2d").putImageData(pixels, 0, 0);
  holder.recipe = recipe;
  return holder.canvas;
}
