// This module reads a user's file as text, in whichever encoding an editor or a shell saved it.

import { InputError } from "../protocol/errors.js";

const MAX_BYTES = 20_000_000;

function decode(bytes) {
  const starts = (...mark) => mark.every((byte, at) => bytes[at] === byte);
  if (starts(0xff, 0xfe, 0, 0) || starts(0, 0, 0xfe, 0xff)) {
    const view = new DataView(bytes.buffer);
    const character = (_, n) => String.fromCodePoint(view.getUint32(4 * n, starts(0xff)));
    return Array.from({ length: Math.ceil(bytes.length / 4) }, character).slice(1).join("");
  }
  // A key file or receipt begins in ASCII, so a zero byte gives away UTF-16 that has no mark.
  let encoding = "utf-8";
  if (starts(0xff, 0xfe) || bytes[1] === 0) encoding = "utf-16le";
  else if (starts(0xfe, 0xff) || bytes[0] === 0) encoding = "utf-16be";
  return new TextDecoder(encoding, { fatal: true }).decode(bytes);
}

export async function readText(file) {
  if (file.size > MAX_BYTES) throw new InputError("it is larger than 20 MB. Choose another file.");
  const content = await file.arrayBuffer().catch(() => {
    throw new InputError("the browser could not read it. Choose it again.");
  });
  try {
    return decode(new Uint8Array(content)).replace(/\r\n?/g, "\n");
  } catch {
    throw new InputError("it is not UTF-8 text. Save it as UTF-8, or choose another file.");
  }
}
