"""A system's JSON as people and their editors save it: read if it is clear, and else refused."""

import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from cavitykit.model.encoding import MODEL_CLASSES, decode_fields
from cavitykit.support.messages import show
from cavitykit.support.versions import require_known_format

_TYPES = {
    name.lower(): name
    for name in (
        *("System", "complex", "labelled", "array", "custom"),
        *(kind.__name__ for kind in MODEL_CLASSES),
    )
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_CODE_FENCE = re.compile(r"^\s*```\w*\s*$", re.MULTILINE)
#: What word processors and Python write in place of JSON's own spelling.
_SPELLINGS = {"True": "true", "False": "false", "None": "null", "−": "-"}
_STRAIGHT_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_STRING_OR_SPELLING = re.compile("|".join([r'"[^"\n]*"', r"'[^'\n]*'", *_SPELLINGS]))


def system_from_json(cls: type, text: Any) -> Any:
    """The system in a JSON text, which may have been edited by hand."""
    if not isinstance(text, str | bytes):
        raise TypeError(
            f"text must be a JSON string, but got {show(text)}. For a file, pass its contents."
        )
    data = _tidied(_parsed(text))
    if not isinstance(data, dict) or not {"type", "format_version"} <= data.keys():
        raise ValueError(
            "text lacks the entries 'format_version' and 'type' with which System.to_json starts. "
            "Add them, or pass what to_json returned."
        )
    require_known_format(data.pop("format_version"), "This JSON text")
    if (kind := data.pop("type")) != "System":
        raise ValueError(f"text describes {show(kind)}, not a System. Pass what to_json returned.")
    return decode_fields(cls, data, "System")


def _parsed(text: str | bytes) -> Any:
    """Strict JSON, or else JSON5, which allows comments, trailing commas and other quotes."""
    if isinstance(text, bytes):
        try:
            text = text.decode(json.detect_encoding(text))
        except UnicodeError as error:
            raise ValueError(f"text is not Unicode ({error}). Save the file as UTF-8.") from None
    text = text.removeprefix("\ufeff")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError:
        import json5

    plain = _CODE_FENCE.sub("", text).translate(_STRAIGHT_QUOTES)
    plain = _STRING_OR_SPELLING.sub(lambda found: _SPELLINGS.get(found[0], found[0]), plain)
    try:
        return json5.loads(plain, object_pairs_hook=_without_repeats)
    except ValueError as error:
        cause = str(error).replace("<string>:", "line ").rstrip(".")
        raise ValueError(
            f"text is not valid JSON ({cause}): {show(text)}. Correct it, with a point in decimal "
            "numbers, or pass what System.to_json returned."
        ) from None


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if (key := key.strip()) in data:
            raise ValueError(
                f"text gives {key!r} twice, as {show(data[key])} and {show(value)}. Remove one."
            )
        data[key] = value
    return data


def _tidied(data: Any) -> Any:
    """The data with numbers for numbers in quotes, and with the usual spelling of each type."""
    if isinstance(data, list):
        return list(map(_tidied, data))
    if isinstance(data, str):
        word = data.strip()
        if not _NUMBER.fullmatch(word):
            return word
        return int(word) if word.lstrip("+-").isdigit() else float(word)
    if not isinstance(data, dict):
        return data
    tidy = {name: each if name == "base64" else _tidied(each) for name, each in data.items()}
    if isinstance(kind := data.get("type"), str):
        tidy["type"] = _TYPES.get(unicodedata.normalize("NFKC", kind).strip(" .").lower(), kind)
    if tidy.get("type") == "labelled" and isinstance(data.get("items"), list):
        for item, given in zip(tidy["items"], data["items"], strict=True):
            if isinstance(item, list):
                item[:1] = given[:1]  # a label is text, even if it looks like a number
    return tidy
