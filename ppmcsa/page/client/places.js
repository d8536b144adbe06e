// Coordinates as maps hand them out: in pairs, with hemispheres, and in minutes and seconds.

import { InputError } from "../protocol/errors.js";
import { readCoordinate } from "./numbers.js";

const PART = "(\\d+(?:[.,]\\d+)?)\\s*";
const MINUTES = `(?:${PART}['′’]\\s*(?:${PART}(?:["″”]|'')\\s*)?)?`;
const ANGLE = new RegExp(`^([NSEW]?)\\s*([+−-]?)${PART}(?:[°º]\\s*${MINUTES})?([NSEW]?)$`, "i");
const LONGEST = 128;
const HEMISPHERES = ["NS", "EW"];
const SEPARATORS = [/[\t;]/, /,\s+/, /(?<=^[^,]*\.[^,]*),(?=[^,]*\.[^,]*$)/];
const ANGLE_SEPARATORS = [
  /(?<=^[NSEW].*[^\s,])[\s,]+(?=[NSEW])/i,
  /(?<=.[NSEW])[\s,]*(?=.)/i,
  /\s+/,
];

/** `axis` is 0 for x or the latitude, and 1 for y or the longitude. */
export function readPosition(text, geographic, axis) {
  const [, before, sign, degrees, minutes, seconds, after] =
    (geographic && text.length <= LONGEST && ANGLE.exec(text)) || [];
  if (!before && !after && !minutes) return readCoordinate(text, geographic, axis);
  const side = (before + after).toUpperCase();
  if (side && (sign || side.length > 1 || !HEMISPHERES[axis].includes(side))) {
    throw new InputError(`Write one of ${[...HEMISPHERES[axis]].join(", ")} or a minus sign here.`);
  }
  const parts = [degrees, minutes, seconds].filter(Boolean).map((p) => Number(p.replace(",", ".")));
  if (parts.slice(1).some((part, at) => part >= 60 || parts[at] % 1)) {
    throw new InputError("Minutes and seconds are below 60, and follow a whole number.");
  }
  const size = parts.reduce((sum, part, at) => sum + part / 60 ** at, 0).toFixed(8);
  return readCoordinate((/[SW−-]/.test(side + sign) ? "-" : "") + size, true, axis);
}

/** The two texts of a pair, with the latitude first where letters tell. Null if it is no pair. */
export function splitPair(text, geographic) {
  const bare = text.trim().replace(/^\((.*)\)$/, "$1");
  if (bare.length > LONGEST || (geographic && ANGLE.test(bare))) return null;
  for (const separator of [...SEPARATORS, ...(geographic ? ANGLE_SEPARATORS : [])]) {
    const pair = bare.split(separator).map((part) => part.trim());
    if (pair.length !== 2 || !pair.every((part) => /\d/.test(part))) continue;
    return /[EW]/i.test(pair[0]) && /[NS]/i.test(pair[1]) ? pair.reverse() : pair;
  }
  return null;
}
