// This module has as much TOML 1.0 as a key file needs: tables, strings, small integers, booleans.

const ESCAPES = { b: "\b", t: "\t", n: "\n", f: "\f", r: "\r", '"': '"', "\\": "\\" };

/** Parses TOML. A `SyntaxError` gives a line's number but never its text, which may be a key. */
export function parseToml(source) {
  let at = 0;
  const fail = () => {
    throw new SyntaxError(`line ${source.slice(0, at).split("\n").length}`);
  };
  const take = (pattern) => {
    const sticky = new RegExp(`[ \\t]*(?:${pattern.source})`, "y");
    sticky.lastIndex = at;
    const match = sticky.exec(source);
    if (match) at = sticky.lastIndex;
    return match;
  };

  function unescaped(body) {
    return body.replace(/\\(?:u([\da-fA-F]{4})|U([\da-fA-F]{8})|[ \t]*\n[ \t\n]*|(.))/gs, meaning);
  }

  function meaning(_, short, long, letter) {
    if (letter) return ESCAPES[letter] ?? fail();
    if (!short && !long) return "";
    const point = parseInt(short ?? long, 16);
    const scalar = point < 0xd800 || (0xdfff < point && point <= 0x10ffff);
    return scalar ? String.fromCodePoint(point) : fail();
  }

  function string() {
    const literal = take(/'''\n?([^]*?'{0,2})'''|'([^'\n]*)'/);
    if (literal) return literal[1] ?? literal[2];
    const basic = take(/"""\n?((?:[^\\]|\\[^])*?"{0,2})"""|"((?:[^"\\\n]|\\.)*)"/);
    return basic ? unescaped(basic[1] ?? basic[2]) : undefined;
  }

  function dottedKey() {
    const parts = [];
    do parts.push(take(/([\w-]+)/)?.[1] ?? string() ?? fail());
    while (take(/\./));
    return parts;
  }

  function tableAt(table, path) {
    return path.reduce((outer, key) => {
      outer[key] ??= Object.create(null);
      return typeof outer[key] === "object" ? outer[key] : fail();
    }, table);
  }

  function value() {
    const word = take(/(true|false)|(\+?(?:0|[1-9]\d{0,8}))/);
    if (word) return word[1] ? word[1] === "true" : Number(word[2]);
    if (!take(/\{/)) return string() ?? fail();
    const table = Object.create(null);
    do assign(table);
    while (take(/,/));
    return take(/\}/) ? table : fail();
  }

  function assign(table) {
    const path = dottedKey();
    const key = path.pop();
    const owner = tableAt(table, path);
    if (key in owner || !take(/=/)) fail();
    owner[key] = value();
  }

  const root = Object.create(null);
  const endOfLine = /(?:#[^\n]*)?(?:\n|$)/;
  for (let table = root; at < source.length; ) {
    if (take(endOfLine)) continue;
    if (take(/\[/)) {
      table = tableAt(root, dottedKey());
      if (!take(/\]/)) fail();
    } else {
      assign(table);
    }
    if (!take(endOfLine)) fail();
  }
  return root;
}

/** Writes a flat table as TOML, whose strings, integers and booleans can be spelt as in JSON. */
export function tomlLines(table) {
  const line = ([key, value]) => `${key} = ${JSON.stringify(value)}\n`;
  return Object.entries(table).map(line).join("");
}
