"""Names with values, as typed on the command line."""

from ..errors import InputError

_SWITCHES = {
    *("in_service", "slack", "rated_by_current", "b_at_dc", "own"),
    *("pinned", "pin_active", "pin_reactive", "faulted", "run_back"),
}
_SWITCH_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


def assignments(words: list[str]) -> dict[str, float | str]:
    """NAME=VALUE, or a name and a value as two words."""
    parts = [part.strip() for word in words for part in word.split("=") if part.strip()]
    names, texts = parts[::2], parts[1::2]
    if len(names) != len(texts) or any(name.count(".") != 2 for name in names):
        raise InputError(
            f"expected NAME=VALUE, as in converter.1.p_set_mw=-100, not '{' '.join(words)}'"
        )
    if len(set(names)) < len(names):
        raise InputError("a name is set twice")
    return {name: _value(name, text) for name, text in zip(names, texts, strict=True)}


def _value(name: str, text: str) -> float | str:
    if name.rsplit(".")[-1] in _SWITCHES and text.lower() in _SWITCH_WORDS:
        return _SWITCH_WORDS[text.lower()]
    try:
        return float(text)
    except ValueError:
        return text
