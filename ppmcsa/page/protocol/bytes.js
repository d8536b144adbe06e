// This module has the notation of docs/protocol.md, and writes bytes as hex and as base64.

export const EMPTY = new Uint8Array();

/** Concatenates the parts into one array of bytes, with any text encoded as UTF-8. */
export function joined(...parts) {
  const pieces = parts.map((p) => (typeof p === "string" ? new TextEncoder().encode(p) : p));
  const whole = new Uint8Array(pieces.reduce((sum, piece) => sum + piece.length, 0));
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}

function bigEndian(length, setter, value) {
  const view = new DataView(new ArrayBuffer(length));
  view[setter](0, value);
  return new Uint8Array(view.buffer);
}

export const u16 = (value) => bigEndian(2, "setUint16", value);
export const u32 = (value) => bigEndian(4, "setUint32", value);
export const u64 = (value) => bigEndian(8, "setBigUint64", BigInt(value));
export const f64 = (value) => bigEndian(8, "setFloat64", value);

/** Writes each field after its length, so that no two lists of fields give the same bytes. */
export function framed(...fields) {
  return joined(...fields.map((field) => joined(field)).flatMap((f) => [u32(f.length), f]));
}

/** Frames the fields after their purpose, so that bytes signed for one use serve no other. */
export const statement = (purpose, ...fields) => framed(`ppmcsa/1 ${purpose}`, ...fields);

export const random = (length) => crypto.getRandomValues(new Uint8Array(length));

export async function sha256(...parts) {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", joined(...parts)));
}

export const toHex = (bytes) => Array.from(bytes, (b) => b.toString(16).padStart(2, "0")).join("");
export const fromHex = (text) => Uint8Array.from(text.match(/../g), (pair) => parseInt(pair, 16));
export const toBase64 = (bytes) => btoa(String.fromCharCode(...bytes));
export const fromBase64 = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
