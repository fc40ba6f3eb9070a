"""Plain text, with its symbols and numbers set for LaTeX, for a page or for a figure. All else stays text."""

import re
import unicodedata
from collections.abc import Callable

from markupsafe import Markup, escape

from kargar_model.results.labels import GREEK, SYMBOL, without_underscores

_POWER = r"(?<![\w.])(?P<digits>-?\d+(?:\.\d+)?)e(?P<power>[-+]\d+)(?!\w)"
_MINUS = r"(?<![\w.)%-])(?P<minus>-)(?=\d|inf\b)"
_PIECES = re.compile(rf"{SYMBOL.pattern}|{_POWER}|{_MINUS}|(?P<infinity>\binf\b)")

_LETTERS = {letter: f"\\{name}" for name, letter in GREEK.items()} | {
    "ε": r"\varepsilon", "ϵ": r"\epsilon", "φ": r"\varphi", "ϕ": r"\phi", "ϑ": r"\vartheta", "ϖ": r"\varpi",
    "ϱ": r"\varrho", "ς": r"\varsigma", "ϰ": r"\kappa", "µ": r"\mu", "ℓ": r"\ell",
} | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # fmt: skip
"""In mathematics, each by its shape. TeX has no commands for the Greek letters that look like Latin ones."""
_ACCENTS = {
    "\u0300": ("`", "grave"), "\u0301": ("'", "acute"), "\u0302": ("^", "hat"), "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"), "\u0305": ("=", "bar"), "\u0306": ("u", "breve"), "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"), "\u030c": ("v", "check"),
}  # fmt: skip
"""For each combining mark, its commands in text and in mathematics."""
_IN_LATEX = {
    "\\": r"\textbackslash{}", "{": r"\{", "}": r"\}", "$": r"\$", "&": r"\&", "#": r"\#", "%": r"\%", "_": r"\_",
    "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}",
    "*": "{*}", "`": "", '"': "''", "“": "``", "”": "''", "‘": "`", "’": "'", "–": "--", "—": "---", "−": "$-$",
    "×": r"$\times$", "²": "$^2$", "³": "$^3$", "±": r"$\pm$", "≤": r"$\leq$", "≥": r"$\geq$", "·": r"$\cdot$",
    "√": r"$\surd$", "′": "$'$", "″": "$''$", "∂": r"$\partial$", "∞": r"$\infty$", "≈": r"$\approx$", "≠": r"$\neq$",
    "∆": r"$\Delta$", "→": r"$\to$",
} | {letter: f"${command}$" for letter, command in _LETTERS.items()}  # fmt: skip
_KNOWN_TO_LATEX = "ßæÆøØœŒłŁ£€§°àáâãäåçèéêëìíîïñòóôõöùúûüýÿćčďěğńňőřśşšťůűźżž"
"""What pdflatex sets with no package."""
WIDEST_RUN = 12.0
"""In ems. A wider run of characters, which no ordinary word is, may be broken across lines."""


def _set(text: str, plain: Callable[[str], str], piece: Callable[[re.Match[str]], str]) -> str:
    parts, end = [], 0
    for match in _PIECES.finditer(text):
        parts += [plain(text[end : match.start()]), piece(match)]
        end = match.end()
    return "".join([*parts, plain(text[end:])])


def _with_plain_digits(text: str) -> str:
    """Other scripts have digits of their own, which TeX does not know."""
    return re.sub(r"\d", lambda digit: str(int(digit[0])), text)


def _mathematics(match: re.Match[str]) -> str:
    def letter(name: str) -> str:
        return f"\\{name}" if name in GREEK else _LETTERS.get(name) or _with_plain_digits(name)

    if match["minus"]:
        return "$-$"
    if match["infinity"]:
        return r"$\infty$"
    if match["power"]:
        return rf"${_with_plain_digits(match['digits'])}{{\times}}10^{{{int(match['power'])}}}$"
    index = f"_{{{','.join(map(letter, match['index'].split('_')))}}}" if match["index"] else ""
    return f"${letter(match['base'])}{index}$"


def _latex_character(character: str) -> str:
    if character in _IN_LATEX:
        return _IN_LATEX[character]
    if character.isspace():
        return " "
    if " " < character <= "~" or character in _KNOWN_TO_LATEX + _KNOWN_TO_LATEX.upper():
        return character
    if character.isdecimal():
        return _with_plain_digits(character)
    # Such as a subscript, a ligature, or a letter of the alphabets for mathematics.
    plain = unicodedata.normalize("NFKC", character)
    if plain != character and plain.isalnum():
        written = "".join(map(_latex_character, plain))
        place = {"<sub>": "subscript", "<super>": "superscript"}.get(unicodedata.decomposition(character).split()[0])
        return written if place is None else rf"\text{place}{{{written}}}"
    return _accented(character) or f"(U+{ord(character):04X})"


def _accented(text: str) -> str | None:
    """A Latin or Greek letter under one accent, whether that is one character or two."""
    letter, *marks = list(unicodedata.normalize("NFD", text))
    if len(marks) != 1 or marks[0] not in _ACCENTS:
        return None
    in_text, in_mathematics = _ACCENTS[marks[0]]
    if letter in _LETTERS:
        return f"$\\{in_mathematics}{{{_LETTERS[letter]}}}$"
    return f"\\{in_text}{{{letter}}}" if letter.isascii() and letter.isalpha() else None


def _latex_letter(text: str) -> str:
    """A character, with any combining mark that follows it."""
    return (_accented(text) if len(text) > 1 else None) or "".join(map(_latex_character, text))


def ems_of(character: str) -> float:
    """Its width in Computer Modern, and never too little."""
    if _latex_character(character).startswith("(U+"):
        return 5.5
    if character in " .,:;'!iljf[]":
        return 0.34
    if character in "trs()I":
        return 0.4
    if character.isdigit() or character in "acegovxyz":
        return 0.53
    if character.islower() and character.isascii() and character not in "mw":
        return 0.56
    if character.isascii() or character.isalpha() and ord(character) < 0x400:
        return 1.03 if character in "MW@" else 0.84
    return 1.0


def _breakable(text: str) -> list[str]:
    """The text, divided wherever a run of characters grows too wide."""
    parts, run = [""], 0.0
    for character in text:
        run = 0.0 if character.isspace() else run + ems_of(character)
        if run > WIDEST_RUN:
            parts.append("")
            run = ems_of(character)
        parts[-1] += character
    return parts


def _latex_text(text: str) -> str:
    quoted = re.sub(r'(^|(?<=[\s(]))"', "“", text)
    written = "".join(map(_latex_letter, re.findall("(?s).[\u0300-\u036f]?", quoted)))
    # After an abbreviation, TeX would leave the space that ends a sentence.
    return re.sub(r"\b(s\.[de]\.) ", r"\1\\ ", written, flags=re.IGNORECASE).replace(" = ", "~=~")


def in_latex(text: str) -> str:
    if re.fullmatch("[a-z]", text):
        return f"${text}$"
    parts = _breakable(without_underscores(unicodedata.normalize("NFC", text)))
    return r"\allowbreak{}".join(_set(part, _latex_text, _mathematics) for part in parts)


def _html_piece(match: re.Match[str]) -> str:
    if match["minus"]:
        return "−"
    if match["infinity"]:
        return "∞"
    if match["power"]:
        return f"{match['digits']}×10<sup>{int(match['power'])}</sup>".replace("-", "−")
    index = ",".join(GREEK.get(each, each) for each in (match["index"] or "").split("_"))
    index = f"<sub>{index}</sub>" if index else ""
    return f"<i>{GREEK.get(match['base'], match['base'])}</i>{index}"


def in_html(text: str) -> Markup:
    return Markup(
        _set(
            str(text),
            lambda plain: str(escape(plain)).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"),
            _html_piece,
        )
    )


def in_figure(text: str) -> str:
    """For matplotlib, which reads mathematics between dollar signs and hides a legend's entry that starts with _."""
    return _set(without_underscores(str(text)), lambda plain: plain.replace("$", r"\$"), _mathematics)
