// This module reads and writes JSON that a signature can cover, and checks a document's form.

import { fromBase64, toBase64 } from "./bytes.js";

const STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/g;
export const isObject = (v) => typeof v === "object" && v !== null && !Array.isArray(v);

/** Parses JSON, but refuses a repeated key, since readers disagree on which value counts. */
export function parse(text) {
  let kept = 0;
  const value = JSON.parse(text, (_, each) => {
    if (isObject(each)) kept += Object.keys(each).length;
    // Past 2^53 a number is rounded as it is read. The largest amount is 10,000 × 2^32.
    if (typeof each === "number" && Math.abs(each) > Number.MAX_SAFE_INTEGER) {
      throw new SyntaxError("a number is too large");
    }
    return each;
  });
  const written = text.replace(STRING, "").split(":").length - 1;
  if (written !== kept) throw new SyntaxError("a key is repeated");
  return value;
}

/** Writes canonical JSON (RFC 8785), whose numbers, strings and order of keys are JavaScript's. */
export function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (!isObject(value)) return JSON.stringify(value);
  const member = (key) => `${JSON.stringify(key)}:${canonical(value[key])}`;
  return `{${Object.keys(value).sort().map(member).join(",")}}`;
}

export function without(object, ...keys) {
  return Object.fromEntries(Object.entries(object).filter(([key]) => !keys.includes(key)));
}

// A form is a function that says whether a value has it.

export const text = (value) => typeof value === "string";
export const oneOf = (...choices) => (value) => choices.includes(value);
export const listOf = (form) => (value) => Array.isArray(value) && value.every(form);

export function optional(form) {
  const check = (value) => value === undefined || value === null || form(value);
  return Object.assign(check, { fields: form.fields });
}

export function whole(low, high = Number.MAX_SAFE_INTEGER) {
  return (value) => Number.isInteger(value) && low <= value && value <= high;
}

/** Accepts base64 only in its one standard spelling, so that equal bytes are equal text. */
export function bytes(length) {
  return (value) => {
    try {
      const decoded = fromBase64(value);
      return toBase64(decoded) === value && decoded.length === (length ?? decoded.length);
    } catch {
      return false;
    }
  };
}

export function including(fields) {
  return (value) => isObject(value) && Object.entries(fields).every(([k, form]) => form(value[k]));
}

export function exactly(fields) {
  const check = (value) =>
    including(fields)(value) && Object.keys(value).every((key) => Object.hasOwn(fields, key));
  return Object.assign(check, { fields });
}

/** Names the first key or choice that keeps `value` from having `form`, which it must fail. */
export function misfit({ fields }, value, path = []) {
  if (value === undefined) return `the lack of “${path.join(".")}”`;
  if (!fields || !isObject(value)) return `“${path.join(".")}” set to ${canonical(value)}`;
  const unknown = Object.keys(value).find((key) => !Object.hasOwn(fields, key));
  if (unknown !== undefined) return `“${[...path, unknown].join(".")}”`;
  const wrong = Object.keys(fields).find((key) => !fields[key](value[key]));
  return misfit(fields[wrong], value[wrong], [...path, wrong]);
}
