"""Join the page's JavaScript modules into one script, which a reader can still match to them.

Each module keeps a scope of its own. They use two forms only: `import { a, b } from "./x.js";`,
and `export` before a declaration.
"""

import posixpath
import re
from importlib.resources import files

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "(.+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:async function|function|class|const) (\w+))", re.MULTILINE)


def read_asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def joined_script(entry: str) -> str:
    """Join `entry` and all that it imports, with each module after those that it needs."""
    modules: dict[str, str] = {}

    def add(name: str) -> None:
        def link(found: re.Match[str]) -> str:
            needed = posixpath.normpath(posixpath.join(posixpath.dirname(name), found[2]))
            if needed not in modules:
                add(needed)
            return f'const {found[1]} = modules["{needed}"];'

        source = _IMPORT.sub(link, read_asset(name))
        body = _EXPORT.sub("", source)
        exported = ", ".join(_EXPORT.findall(source))
        modules[name] = f'modules["{name}"] = (() => {{\n{body}\nreturn {{ {exported} }};\n}})();\n'

    add(entry)
    return "\n".join(["\nconst modules = {};\n", *modules.values()])
