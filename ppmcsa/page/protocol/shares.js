// This module splits secret values between the parties. Either's shares alone are uniformly random.

import { joined, random, sha256, statement, u32 } from "./bytes.js";
import { PARTIES } from "./signing.js";

const KEY_BYTES = 16;

// A price can fill 32 bits, and of the bitwise operators only >>> is unsigned.
const uniform = (width) => crypto.getRandomValues(new Uint32Array(1))[0] % 2 ** width;
const bitsOf = (value, width) => Array.from({ length: width }, (_, i) => (value >>> i) & 1);

/** Splits the values for a semi-honest auction, into shares that add up modulo 2^bits. */
export function additiveShares(values, bits) {
  const first = values.map(() => uniform(bits));
  const second = values.map((value, at) => (value - first[at] + 2 ** bits) % 2 ** bits);
  return { plaintexts: [first, second].map((share) => joined(...share.map(u32))) };
}

/** Derives, for each bit of a party's share, a key and its commitment for 0 and for 1. */
async function bindings(header, party, seed, places) {
  const cipher = await crypto.subtle.importKey("raw", seed, "AES-CTR", false, ["encrypt"]);
  const mode = { name: "AES-CTR", counter: new Uint8Array(16), length: 64 };
  const zeros = new Uint8Array(2 * places * KEY_BYTES);
  const stream = new Uint8Array(await crypto.subtle.encrypt(mode, cipher, zeros));
  const bind = async (place, bit) => {
    const key = stream.subarray((2 * place + bit) * KEY_BYTES).slice(0, KEY_BYTES);
    const commitment = await sha256(statement("key commitment", header, party, u32(place), key));
    return { key, commitment };
  };
  const both = (_, place) => Promise.all([bind(place, 0), bind(place, 1)]);
  return Promise.all(Array.from({ length: places }, both));
}

/** Makes an active auction's XOR shares. A party gets only the key of each bit's true value. */
export async function boundShares(values, widths, header) {
  const first = widths.map(uniform);
  const shares = [first, values.map((value, at) => (value ^ first[at]) >>> 0)];
  const seeds = PARTIES.map(() => random(KEY_BYTES));
  const places = widths[0] + widths[1];
  const bound = await Promise.all(PARTIES.map((p, n) => bindings(header, p, seeds[n], places)));
  const plaintexts = shares.map((share, n) => {
    const bits = share.flatMap((value, at) => bitsOf(value, widths[at]));
    return joined(
      ...share.map(u32),
      ...bits.map((bit, place) => bound[n][place][bit].key),
      ...bits.map((bit, place) => bound[n][place][1 - bit].commitment),
      seeds[1 - n],
    );
  });
  return { plaintexts, commitments: await sha256(...bound.flat(2).map((b) => b.commitment)) };
}
