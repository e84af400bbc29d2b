// Viewing through a LUT. The server reads it, and keeps it for a reload.

const lut = { isOpen: false, isOn: false };
let openedLut = null;

const activeLut = () => (lut.isOn ? openedLut : null);

async function fetchLut() {
  const { name, tables, bytes } = await ask("lut");
  let offset = bytes.byteOffset;
  for (const table of tables) {
    table.colours = new Float32Array(bytes.buffer, offset, 3 * table.size ** table.dimensions);
    offset += table.colours.byteLength;
  }
  openedLut = { name, tables };
  lut.isOpen = true;
  redraw();
}

function chooseLut() {
  chooseFiles(".cube", async (file) => {
    await ask("open-lut", file);
    lut.isOn = true;
    await fetchLut();
  });
}

function toggleLut() {
  if (!openedLut) return chooseLut();
  lut.isOn = !lut.isOn;
  redraw();
}
