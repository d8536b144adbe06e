// This module reads and writes the bidder's key file, in the form that `ppmcsa keygen` gives it.

import { random, toHex } from "../protocol/bytes.js";
import { InputError } from "../protocol/errors.js";
import { exactly, oneOf, optional, text, whole } from "../protocol/json.js";
import { PARTIES } from "../protocol/signing.js";
import { parseToml, tomlLines } from "./toml.js";

const FORMAT = 1;
const MAX_ID_LENGTH = 128;

const isHexKey = (value) => text(value) && /^[0-9a-f]{64}$/.test(value);
const FIELDS = {
  format: optional(oneOf(FORMAT)),
  id: (value) => text(value) && isId(value),
  private_key: isHexKey,
  require_active: optional(oneOf(true, false)),
  require_vetted: optional(oneOf(true, false)),
  market: exactly({
    gateway: text,
    auctioneer: isHexKey,
    agent: isHexKey,
    authority: optional(text),
  }),
};

function isId(id) {
  const { length } = [...id];
  const unfit = /[\p{Cc}\p{Cs}]|^\p{White_Space}|\p{White_Space}$/u;
  return length >= 1 && length <= MAX_ID_LENGTH && !unfit.test(id);
}

export function checkedId(id) {
  if (isId(id)) return id;
  throw new InputError(`Write an id of 1 to ${MAX_ID_LENGTH} characters, with no tab or the like.`);
}

export function newKeyFile(id, market, required) {
  return { id: checkedId(id), privateKey: toHex(random(32)), ...required, market };
}

export function writeKeyFile({ id, privateKey, requireActive, requireVetted, market }) {
  const own = { format: FORMAT, id, private_key: privateKey };
  if (requireActive) own.require_active = true;
  if (requireVetted) own.require_vetted = true;
  const comment = "# Private: whoever has this file can bid as you.";
  return `${comment}\n${tomlLines(own)}\n[market]\n${tomlLines(market)}`;
}

function fieldsOf(source) {
  try {
    return parseToml(source);
  } catch (fault) {
    const where = fault instanceof SyntaxError ? ` (see ${fault.message})` : "";
    throw new InputError(`it is no key file, or it is damaged${where}. Choose your .toml file.`);
  }
}

/** Reads a key file that pins this page's parties. It may name another address of the gateway. */
export function readKeyFile(source, pins) {
  const fields = fieldsOf(source);
  if (!("private_key" in fields)) {
    throw new InputError(
      "it holds no private key. Choose the file that this page or ppmcsa keygen saved.",
    );
  }
  if (whole(FORMAT + 1)(fields.format)) {
    throw new InputError("its format is newer than this page. Ask the operator for a newer page.");
  }
  const damaged = Object.keys(FIELDS).find((name) => !FIELDS[name](fields[name]));
  if (damaged) throw new InputError(`its “${damaged}” is damaged. Restore it from a copy.`);
  if (!exactly(FIELDS)(fields)) {
    throw new InputError(
      `it has a setting other than ${Object.keys(FIELDS).join(", ")}. Correct or remove that.`,
    );
  }
  const other = PARTIES.find((party) => fields.market[party] !== pins[party]);
  if (other) {
    throw new InputError(
      `it belongs to another market: its ${other}'s key is not the one in this page. ` +
        "Use that market's page, or make a key for this one.",
    );
  }
  return {
    id: fields.id,
    privateKey: fields.private_key,
    requireActive: fields.require_active ?? false,
    requireVetted: fields.require_vetted ?? false,
    market: { ...fields.market },
  };
}
