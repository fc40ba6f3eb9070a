"""Names as a reader sees them."""

import re
from typing import Any, Literal, NamedTuple

GREEK = {
    "alpha": "α", "beta": "β", "gamma": "γ", "delta": "δ", "epsilon": "ε", "zeta": "ζ", "eta": "η", "theta": "θ",
    "iota": "ι", "kappa": "κ", "lambda": "λ", "mu": "μ", "nu": "ν", "xi": "ξ", "pi": "π", "rho": "ρ", "sigma": "σ",
    "tau": "τ", "upsilon": "υ", "phi": "φ", "chi": "χ", "psi": "ψ", "omega": "ω", "Gamma": "Γ", "Delta": "Δ",
    "Theta": "Θ", "Lambda": "Λ", "Xi": "Ξ", "Pi": "Π", "Sigma": "Σ", "Upsilon": "Υ", "Phi": "Φ", "Psi": "Ψ",
    "Omega": "Ω",
}  # fmt: skip
_LETTERS = "|".join(GREEK)
_LETTER = "[A-Za-zΑ-ΡΣ-Ωα-ωϑϕϖϰϱϵµ]"
_INDEX = rf"(?:{_LETTERS}|{_LETTER}|\d+)"
SYMBOL = re.compile(
    rf"(?<![\w.'\\-])(?P<base>{_LETTERS}|[xy]|{_LETTER}(?=_))(?:_(?P<index>{_INDEX}(?:_{_INDEX}){{0,2}}))?"
    r"(?![\w\u0300-\u036f-])"
)
"""A name that a page sets as mathematics, such as gamma_A, σ_q_a or x. A terminal shows it as it is typed."""
PERCENT = 100.0


class Label(NamedTuple):
    """The heading of a row or a column, and how its numbers are shown. A column's choices override a row's."""

    words: str
    scale: float | None = None
    style: Literal["rounded", "exact", "error", "p-value"] | None = None
    """An input is "exact", and keeps its digits. An "error" is shown by its size alone."""
    decimals: int | None = None
    """Of a row or a column that differs from the rest of its table."""
    group: str = ""
    """A heading that a run of rows shares."""


def _is_greek(character: str) -> bool:
    """A Greek letter in the other case is another symbol."""
    return not character.isascii() and re.fullmatch(_LETTER, character) is not None


def in_words(name: Any) -> str:
    """A name that no glossary has, such as a user's own."""
    text = str(name)
    if SYMBOL.fullmatch(text):
        return text
    text = without_underscores(text)
    first = re.split(r"[ ,:]", text)[0]
    is_word = len(first) > (2 if " " in text else 3) and first.islower() and not SYMBOL.fullmatch(first)
    return text[:1].upper() + text[1:] if is_word and not _is_greek(text[0]) else text


def without_underscores(text: str) -> str:
    """All become spaces, but for those of symbols."""
    return re.sub(r"\w+", lambda word: word[0] if SYMBOL.fullmatch(word[0]) else word[0].replace("_", " "), text)


def lower_first(words: str) -> str:
    """For use inside a sentence. Names and acronyms keep their capitals."""
    first = words.split(" ")[0]
    is_name = first in ("Sharpe", "CAPM", "Kargar's", *GREEK) or not first[1:].islower() or "_" in first
    return words if is_name or _is_greek(first[0]) else words[:1].lower() + words[1:]


def upper_first(words: str) -> str:
    """For the start of a sentence. A name that is a symbol, or has no words, stays as it is."""
    first = words.split(" ")[0]
    return words[0].upper() + words[1:] if first.isascii() and in_words(first) != first or first == "the" else words
