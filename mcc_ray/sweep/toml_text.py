"""TOML as engineers type it: MATLAB's ranges are read, and common slips are told their fix."""

import contextlib
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from mcc_ray.common.errors import InputError
from mcc_ray.common.files import read_text

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_RANGE = rf"{_NUMBER}(?: *: *{_NUMBER}){{1,2}}"
_TERM = rf"(?>{_RANGE}|{_NUMBER})"
_TOKEN = re.compile(
    r"""(?s:"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5})|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*|\xa0"""
    rf"|(?<![\w.:+-])(?P<numbers>\[ *{_TERM}(?:[ \t,;]+{_TERM})* *\]|{_RANGE})"
)


def read_table(path: Path) -> dict[str, Any]:
    """Return the keys of a TOML sweep file.

    Raises:
        InputError: The file is empty or no TOML. The message shows the line and, if known, the fix.
    """
    text = read_text(path)
    try:
        table = _parsed(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")
        number = re.search(r"at line (\d+)", str(error))
        line = lines[min(int(number[1]), len(lines)) - 1 if number else -1].strip()
        raise InputError(f"{path}: is not valid TOML. {error}: {line:.100}{_fix(line)}") from None
    if not table:
        raise InputError(f"{path}: is empty.")
    for key, value in table.items():
        if key.casefold() in ("sweep", "sweeps", "axes") and isinstance(value, dict | list):
            raise InputError(
                f"{path}: remove the line [{key}]. A file holds one sweep, whose keys need no "
                "header."
            )
    return table


def read_value(text: str) -> Any:
    """Return the value of one `--set`. A shell eats quotes, so bare words and lists count too.

    Raises:
        InputError: It is a table that is not valid TOML.
    """
    for candidate in (text, f"[{text}]" if "," in text else text):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return _parsed(f"value = {candidate}")["value"]
    if "{" in text:
        raise InputError(f"{text} is not valid TOML. Text inside a table needs quotes.")
    if re.fullmatch(r"[+-]?\d+,0\d+", text):  # Such as 1,000, which is left to be refused.
        return text
    if "," in text or text.startswith("["):
        return [read_value(part.strip()) for part in text.strip("[]").split(",") if part.strip()]
    with contextlib.suppress(ValueError):
        return float(text)  # Such as .5, which TOML does not allow.
    return text


def literal(value: Any) -> str:
    """Return a value as TOML writes it, on one line. Python reads texts and numbers alike."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{literal_key(key)} = {literal(each)}" for key, each in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def literal_key(name: str) -> str:
    """Return a key as TOML writes it."""
    return name if re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) else literal(name)


def _parsed(text: str) -> dict[str, Any]:
    def quoted(token: re.Match[str]) -> str:
        if token[0] == "\xa0":  # The space that comes with text copied from a web page.
            return " "
        # Left as it is, TOML would refuse 0:5:30, and take 10:10:30 for a time of day.
        is_matlab = re.search(r"[:;]|[\d.][ \t]+[\d.+-]", token["numbers"] or "")
        return f'"{token[0]}"' if is_matlab else token[0]

    return tomllib.loads(_TOKEN.sub(quoted, text))


def _fix(given: str) -> str:
    """Return a sentence with the line as it was probably meant, or nothing."""
    line = re.sub(r"^%+|(?<=[\s;])%+", "#", given)
    line = line.translate(str.maketrans("\u201c\u201d\u2018\u2019\u2212", "\"\"''-"))
    if line.startswith("#"):
        return "\nA comment starts with #."
    parts = re.fullmatch(r"(\w+)\s*[=:]\s*(.+?)[\s;,]*(#.*)?", line)
    if not parts:
        return ""
    key, value = parts[1], parts[2]
    if re.fullmatch(r"[+-]?\d+,\d+", value):
        return "\nA number has a decimal point and no commas, and a list stands in [brackets]."
    if "\\" in value:
        return "\nIn a path, write / in place of \\."
    value = re.sub(r"\"[^\"]*\"|'[^']*'|\w+\s*=|[^\s,=\[\]{}][^,=\[\]{}]*", _as_toml, value)
    for candidate in (value, f"[{value}]"):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            _parsed(f"{key} = {candidate}")
            if (fixed := f"{key} = {candidate}") != given:
                why = "Text needs straight quotes. " if '"' in candidate else ""
                return f"\n{why}Write it as: {fixed}"
    return ""


def _as_toml(match: re.Match[str]) -> str:
    word = match[0].strip()
    if word[0] in "\"'" or word.endswith("="):
        return match[0]
    if word.casefold() in ("true", "false"):
        return word.casefold()
    return f"{float(word):.12g}" if re.fullmatch(_NUMBER, word) else f'"{word}"'
