// This module reads bids for many sites from rows copied out of a spreadsheet or a CSV file.

import { InputError } from "../protocol/errors.js";
import { checkSite } from "../protocol/lot.js";
import { checkedId } from "./keyfile.js";
import { readCount, readPrice } from "./numbers.js";
import { readPosition } from "./places.js";

export const MAX_ROWS = 500;

/** Gives the pattern of each column's name, in the order that a table with no header has them. */
export function columns({ geographic }) {
  const place = geographic
    ? { latitude: /^lat/, longitude: /^(lon|lng)/ }
    : { x: /^x\b/, y: /^y\b/ };
  const id = /^((site|buyer|bidder)[ _]?)?id$|^(site|buyer|bidder|name)$/;
  return { id, ...place, bid: /^(bid|price)\b/, channels: /^(channels?|wanted|demand)\b/ };
}

function cellsOf(line, separator) {
  const cell = `${separator} *(?:"((?:[^"]|"")*)" *(?=${separator}|$)|([^${separator}]*))`;
  const found = (separator + line).matchAll(new RegExp(cell, "g"));
  return Array.from(found, ([, quoted, plain]) => (quoted?.replaceAll('""', '"') ?? plain).trim());
}

/** Finds the index of each column in a header's cells, or gives null if they are no header. */
function places(cells, auction) {
  const found = Object.entries(columns(auction)).map(([name, pattern]) => {
    const matches = [...cells.keys()].filter((at) => pattern.test(cells[at].toLowerCase()));
    return { name, matches };
  });
  if (found.filter(({ matches }) => matches.length).length < 2) return null;
  const unclear = found.find(({ matches }) => matches.length !== 1);
  if (unclear) throw new InputError(`The header needs exactly one column named ${unclear.name}.`);
  return found.map(({ matches }) => matches[0]);
}

function orderIn(cells, auction) {
  const names = Object.keys(columns(auction));
  const cell = (at, read) => within(names[at], () => read(cells[at] ?? ""));
  const id = cell(0, checkedId);
  const along = (axis) => cell(1 + axis, (text) => readPosition(text, auction.geographic, axis));
  const location = [along(0), along(1)];
  const price = cell(3, (text) => readPrice(text, auction));
  const channels = cell(4, (text) => readCount(text, auction.maxWanted));
  checkSite(auction.lot, location);
  return { kind: "buy", id, price, channels, location };
}

function within(where, read) {
  try {
    return read();
  } catch (fault) {
    throw fault instanceof InputError ? new InputError(`${where}: ${fault.message}`) : fault;
  }
}

export function readRows(text, auction) {
  const lines = [...text.replace(/^\ufeff/, "").split(/\r\n?|\n/).entries()];
  const filled = lines.filter(([, line]) => /[^\s;,]/.test(line));
  const separator = ["\t", ";"].find((each) => filled[0]?.[1].includes(each)) ?? ",";
  const rows = filled.map(([at, line]) => [at + 1, cellsOf(line, separator)]);
  const header = rows.length ? places(rows[0][1], auction) : null;
  const width = header ? rows[0][1].length : 5;
  if (header) rows.shift();
  if (!rows.length || rows.length > MAX_ROWS) throw new InputError(`Paste 1 to ${MAX_ROWS} rows.`);
  const seen = new Set();
  return rows.map(([number, cells]) =>
    within(`Row ${number}`, () => {
      if (cells.slice(width).some(Boolean)) throw new InputError(`It has over ${width} cells.`);
      const order = orderIn(header?.map((at) => cells[at]) ?? cells, auction);
      if (seen.has(order.id)) throw new InputError("An earlier row has this id.");
      seen.add(order.id);
      return order;
    }),
  );
}
