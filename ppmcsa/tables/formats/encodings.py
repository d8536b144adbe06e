"""A text file's encoding: the one that it marks or is given, or else the likeliest."""

import re
from pathlib import Path

from ppmcsa.errors import InputError
from ppmcsa.files import marked_encoding

USUAL = "cp1252"
# Each entry is an encoding, the codec that tests for it, and the runs of letters that make up most
# non-ASCII text under it. EUC-KR is the commonly used part of CP949.
_SCRIPTS = (
    ("cp949", "euc-kr", "[\uac00-\ud7a3]{2,}"),
    ("cp1251", "cp1251", "[\u0404-\u0407\u0410-\u0457]{3,}"),
    ("cp932", "cp932", "[\u3041-\u30fc\u4e00-\u9fff]{2,}"),
)
_DECLARED = re.compile(
    r"""(?i)\A\s*<\?xml[^>]*encoding=["']((?:iso|windows|cp|gb|big|euc|shift|koi)[\w-]*)"""
)
_CENTRAL = re.compile("[a-z]{2}[łążźťľ]|[łŁŻŹŤĽ][a-zó]")  # CP1252 reads these mostly as signs.


def _likeliest(data: bytes) -> str:
    foreign = b"\n".join(ln[:2000] for ln in data[:1_000_000].splitlines() if not ln.isascii())
    sound = re.findall("[^\0-\x7f]", foreign.decode("utf-8", "replace"))
    if sound.count("\ufffd") < len(sound) / 4:
        return "utf-8"
    for name, codec, runs in _SCRIPTS:
        text = foreign.decode(codec, "replace")
        if len("".join(re.findall(runs, text))) > 0.7 * len(re.findall("[^\0-\x7f]", text)):
            return name
    return "cp1250" if _CENTRAL.search(foreign.decode("cp1250", "replace")) else USUAL


def decode(path: Path, data: bytes, given: str | None) -> tuple[str, str | None]:
    """Return the text and, if it had to be read as `USUAL` on a guess, its likeliest encoding.

    A file's own mark, or sound UTF-8, overrules the `given` encoding.
    """
    marked = marked_encoding(data)
    declared = _DECLARED.findall(data[:200].decode("latin-1"))
    unmarked = ["utf-8", given] if given else [*declared, "utf-8", USUAL]
    for encoding in [marked] if marked else unmarked:
        try:
            text = data.decode(encoding)
            if "\0" not in text:
                assumed = encoding == USUAL and not given and USUAL not in declared
                return text.rstrip("\x1a"), _likeliest(data) if assumed else None
        except (LookupError, ValueError) as fault:
            if given and not isinstance(fault, UnicodeDecodeError):
                raise InputError(f"{given!r:.40} is no encoding; name one such as cp1250") from None
    if not marked and b"\0" not in data:
        likely = _likeliest(data)
        if likely not in (USUAL, given):
            raise InputError(f"{path} {advice(likely)}")
    raise InputError(f"{path} is not a text table or a workbook; save it as CSV UTF-8 or xlsx")


def advice(likely: str) -> str:
    if likely == "utf-8":
        return "is UTF-8 with some bytes of another encoding; mend those, and save it as CSV UTF-8"
    return f"looks like {likely.upper()}; save it as CSV UTF-8, or give --encoding {likely}"
