"""Parts of error messages: values that are quoted briefly, and help with an unknown name."""

import difflib
import re
import reprlib
from collections.abc import Iterable

import numpy as np

_LONGEST_VALUE, _MOST_CHOICES = 120, 12
_ALIKE = 0.75  # the share of letters that a misspelled word has in common with the right one

#: Words that physicists try in the name of a parameter, with how the package states the quantity.
_OTHER_WORDS = {
    "detuning|delta": "A detuning is the difference of two frequencies: set pump_frequency, "
    "atom_frequency or cavity_frequency.",
    "number|count|^n$|atoms": "The number of atoms belongs to the state: set state_atoms, "
    "lattice_sites or state_filling, or replace the state.",
    "linewidth|fwhm|lifetime|decay": "Widths are half-widths, in angular frequency: set "
    "cavity_kappa or atom_gamma to half the full linewidth.",
    "finesse|^q$|quality": "A cavity's loss is cavity_kappa. lab.Line.cavity computes it from the "
    "length and the finesse.",
    "power|intensity": "The pump is an amplitude: set pump_eta, which lab.Line.eta computes from a "
    "power in watts, or pump_transverse.",
    "rabi|omega": "A Rabi frequency is twice pump_transverse for a beam from the side, and twice "
    "cavity_g0 for one photon. Other frequencies end in _frequency.",
}


def outline(value: object) -> str:
    """A value as the repr of its owner shows it, with long lists and arrays cut short."""
    if isinstance(value, np.ndarray) and value.size > 24:
        return f"<array of shape {value.shape}>"
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, list | tuple | str):
        return reprlib.repr(value)
    if hasattr(value, "__code__"):
        return f"<function {getattr(value, '__name__', '')}>"
    return repr(value)


def show(value: object) -> str:
    """A value as an error message quotes it: always on one short line."""
    text = outline(value)
    if "\n" in text:
        return f"<{type(value).__name__}>"
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "..."


def suggestion(word: object, known: Iterable[str]) -> str:
    """The closing sentence of an error about an unknown name."""
    names, word = list(known), word if isinstance(word, str) else show(word)
    if close := _misspelled(word, names):
        return f"Did you mean {' or '.join(map(repr, close[:3]))}?"
    if len(names) > _MOST_CHOICES:  # then those of the same part, such as the atom, will do
        names = [name for name in names if name.split("_")[0] == word.split("_")[0]] or names
    more = f" and {len(names) - _MOST_CHOICES} more" * (len(names) > _MOST_CHOICES)
    return f"Choose from {', '.join(map(repr, names[:_MOST_CHOICES]))}{more}."


def parameter_suggestion(word: object, known: Iterable[str]) -> str:
    """A suggestion for the name of a parameter, which may be a physicist's word for another."""
    names = list(known)
    if isinstance(word, str) and not _misspelled(word, names):
        for pattern, advice in _OTHER_WORDS.items():
            if any(re.search(pattern, part) for part in word.lower().split("_")):
                return advice
    return suggestion(word, names)


def _misspelled(word: str, names: list[str]) -> list[str]:
    """The nearest name that the word misspells or abbreviates, or else those that end in it."""
    word = word.lower()[:_LONGEST_VALUE]
    likeness = {name: _likeness(word, name.lower()) for name in names}
    if (best := max(likeness.values(), default=0)) >= _ALIKE:
        return [name for name in names if likeness[name] == best]
    return [name for name in names if name.lower().endswith(f"_{word}")]


def _likeness(word: str, name: str) -> float:
    """From 0 to 1. The words that two names share do not make the other words more alike."""
    own, other = (re.split(r"[_. -]", each) for each in (word, name))
    first = "".join(part for part in own if part not in other)
    second = "".join(part for part in other if part not in own)
    alike = difflib.SequenceMatcher(None, first, second).ratio()
    is_short_form = first and second.startswith(first)
    is_shuffled = sorted(first) == sorted(second)
    return max(alike, _ALIKE) if is_short_form or is_shuffled else alike
