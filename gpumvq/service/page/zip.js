// A ZIP of files as they are: they are compressed already.

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, value) => {
  for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
  return value;
});
const VERSION = 20;
// Some programs recode the names of what is made by MS-DOS, even those that are flagged as UTF-8.
const MADE_BY_UNIX = 3 << 8;
const PLAIN_FILE = 0o100644 << 16;
const NAMES_ARE_UTF8 = 0x800;

function crc32(bytes) {
  let crc = ~0;
  for (const byte of bytes) crc = CRC_TABLE[(crc ^ byte) & 255] ^ (crc >>> 8);
  return ~crc >>> 0;
}

const short = (value) => [value & 255, (value >>> 8) & 255];
const long = (value) => [...short(value), ...short(value >>> 16)];

// No name may lead out of the folder that it is unpacked in, or take another's place there.
function safeName(name, taken) {
  const plain = name.replace(/[\x00-\x1f/\\:]/g, "_");
  let free = plain;
  for (let count = 2; taken.has(free.toLowerCase()); count++) free = plain.replace(/(\.[^.]*)$/, `-${count}$1`);
  taken.add(free.toLowerCase());
  return free;
}

export async function zipOf(files) {
  const now = new Date();
  const time = (now.getHours() << 11) | (now.getMinutes() << 5) | (now.getSeconds() >> 1);
  const date = ((now.getFullYear() - 1980) << 9) | ((now.getMonth() + 1) << 5) | now.getDate();
  const [parts, directory, taken] = [[], [], new Set()];
  let at = 0;
  for (const { name, blob } of files) {
    const encoded = new TextEncoder().encode(safeName(name, taken));
    const sizes = [crc32(new Uint8Array(await blob.arrayBuffer())), blob.size, blob.size].flatMap(long);
    const facts = [...[VERSION, NAMES_ARE_UTF8, 0, time, date].flatMap(short), ...sizes, ...[encoded.length, 0].flatMap(short)];
    const header = Uint8Array.of(...long(0x04034b50), ...facts, ...encoded);
    directory.push(...long(0x02014b50), ...short(MADE_BY_UNIX | VERSION), ...facts, ...new Uint8Array(6), ...long(PLAIN_FILE), ...long(at), ...encoded);
    parts.push(header, blob);
    at += header.length + blob.size;
  }
  const end = [...long(0x06054b50), ...[0, 0, files.length, files.length].flatMap(short), ...long(directory.length), ...long(at), 0, 0];
  return new Blob([...parts, Uint8Array.from(directory), Uint8Array.from(end)], { type: "application/zip" });
}
