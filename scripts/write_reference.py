"""Write the parts of the manual that come from the code: the Python interface, and the tables of parameters.

python scripts/write_reference.py

They are kept as plain Markdown, so that they can be read without building the site.
"""

import inspect
import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import kargar_model as km
from kargar_model import empirics, related
from kargar_model.analysis.sensitivities import ModelSensitivities
from kargar_model.experiments.following import Path as FollowedPath
from kargar_model.parameters.meanings import MEANINGS
from kargar_model.parameters.params import SECTIONS
from kargar_model.presentation.notation import in_html
from kargar_model.related.banks.parameters import PARAMETERS as BANK_PARAMETERS
from kargar_model.related.inputs import Table
from kargar_model.related.liquidity.parameters import PARAMETERS as LIQUIDITY_PARAMETERS
from kargar_model.results.digits import exactly
from kargar_model.results.result import DatasetResult, Result
from kargar_model.solving.model_solution import ModelSolution

DOCS = Path(__file__).resolve().parent.parent / "docs"
WRITTEN_PART = re.compile(r"(<!-- Written by scripts/write_reference.py: (\w+) -->\n).*?(<!-- End)", re.DOTALL)
TOPICS = {
    "Solving": ["load_params", "Params", "solve", "Solution"],
    "Files, figures and reports": ["load", "save", "plot", "report", "figure_style"],
    "Simulation and experiments": [
        *("simulate", "follow", "Path", "crisis", "Crisis", "deleverage", "Deleveraging"),
        *("compare", "Comparison", "representative", "horizons", "Horizons"),
    ],
    "Varying the parameters": ["sweep", "Sweep", "sensitivities", "Sensitivities", "calibrate", "Calibration"],
    "Your own model": ["Model", "State", "Chain", "Cut", "Edge", "Free", "xp", "ModelSolution", "ModelSensitivities"],
    "Errors and warnings": ["KargarError", "InputError", "SolveError", "AccuracyWarning"],
}
ONLY_RETURNED = {"Path": FollowedPath, "ModelSolution": ModelSolution, "ModelSensitivities": ModelSensitivities}
"""Classes that users get from a function, and never import."""
BUILT_BY_USERS = (km.Model, km.State, km.Cut, km.Edge, km.Free)
NOT_FOR_USERS = {"of", "copy", "model_copy", "model_construct"}
INTRODUCTION = """# Python interface

<!-- Written by scripts/write_reference.py, from the docstrings. -->

After `import kargar_model as km`, these names are `km.solve` and so on. Later releases will keep them working.

Every result has an `error_estimate`, its `warnings` and the `params` that it came from. `save(path)` writes it to a
file, and `to_xarray()` and `to_pandas()` give a copy of its numbers. The exception is `simulate`, which
returns a plain `xarray.Dataset`, for `km.save` and `km.plot`.
"""


def signature(name: str, function: Any) -> str:
    """As one would call it, with the defaults and without the types."""
    parameters = [
        each.replace(annotation=inspect.Parameter.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def as_markdown(docstring: str) -> str:
    """A NumPy-style docstring, with each section as a list."""
    opening, *sections = re.split(r"^(\w+)\n-{3,}\n", docstring, flags=re.MULTILINE)
    parts = [opening.strip()]
    for heading, body in zip(sections[::2], sections[1::2], strict=True):
        items = []
        for names, description in re.findall(r"^(\S.*)((?:\n {4}.*)*)", body, flags=re.MULTILINE):
            term = ", ".join(f"`{name}`" for name in names.partition(" : ")[0].split(", "))
            items.append(f"- {term}: {' '.join(description.split())}".removesuffix(": "))
        parts += [f"**{heading}**", "\n".join(items)]
    return "\n\n".join(parts)


def described(name: str, item: Any) -> str:
    docstring = inspect.getdoc(item)
    if not docstring:
        raise SystemExit(f"{name} is public, and has no docstring.")
    return as_markdown(docstring)


def members(of: type) -> Iterable[tuple[str, Any]]:
    """The methods and properties that a class of ours adds to what every result has."""
    found: dict[str, Any] = {}
    for base in of.__mro__:
        if base.__module__.startswith("kargar_model") and base not in (Result, DatasetResult):
            found = dict(vars(base)) | found
    for name, member in sorted(found.items()):
        is_callable = inspect.isfunction(member) or isinstance(member, property | cached_property)
        is_common = name in ("params", "warnings", "to_pandas") and not member.__doc__
        if is_callable and not is_common and not name.startswith("_") and name not in NOT_FOR_USERS:
            yield name, member


def entry(name: str, item: Any) -> str:
    parts = [f"### {name}"]
    if inspect.isfunction(item) or item in BUILT_BY_USERS:
        call = textwrap.fill(signature(name, item), 100, subsequent_indent="    ", break_long_words=False)
        parts.append(f"```text\n{call}\n```")
    parts.append(described(name, item))
    if inspect.isclass(item):
        for key, member in members(item):
            call = signature(key, member) if inspect.isfunction(member) else key
            parts += [f"#### `{name}.{call}`", described(f"{name}.{key}", member)]
    return "\n\n".join(parts)


def module_section(title: str, module: ModuleType) -> list[str]:
    names = sorted(module.__all__, key=str.lower)
    source = f"These are imported from `{module.__name__}`."
    return [f"## {title}", source, *(entry(name, getattr(module, name)) for name in names)]


def api_page() -> str:
    listed = {name for names in TOPICS.values() for name in names}
    if unlisted := set(km.__all__) - listed - {"__version__"}:
        raise SystemExit(f"Add to TOPICS: {', '.join(sorted(unlisted))}.")
    parts = [INTRODUCTION.strip()]
    for title, names in TOPICS.items():
        parts += [f"## {title}", *(entry(name, ONLY_RETURNED.get(name) or getattr(km, name)) for name in names)]
    parts += module_section("Related models", related) + module_section("Empirical methods", empirics)
    return "\n\n".join(parts) + "\n"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n"


def as_typed(value: Any) -> str:
    if value is None:
        return "none"
    return f'`"{value}"`' if isinstance(value, str) else exactly(value)


def allowed_by(schema: dict[str, Any]) -> str:
    """The values that a parameter's JSON schema allows, in words."""
    schema = schema.get("anyOf", [schema])[0]
    if "enum" in schema:
        return ", ".join(map(as_typed, schema["enum"]))
    words = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
    limits = ", ".join(f"{word} {schema[key]:,}" for key, word in words.items() if key in schema)
    return limits.replace(f"at most {2**63 - 1:,}", "below 2⁶³")


def kargar_table() -> str:
    schemas, baseline = km.Params.model_json_schema()["properties"], km.Params()
    rows = []
    for section, keys in SECTIONS.items():
        for key in keys:
            symbol, words = MEANINGS[key]
            default, allowed = as_typed(getattr(baseline, key)), allowed_by(schemas[key])
            rows.append([f"`{section}`", f"`{key}`", in_html(symbol), words, default, allowed])
    return markdown_table(["Section", "Key", "Symbol", "Meaning", "Default", "Allowed"], rows)


def related_table(parameters: Table) -> str:
    rows = []
    for key, each in parameters.items():
        values = list(map(as_typed, each.allowed))
        allowed = ", ".join(values) if isinstance(each.default, str) else f"from {values[0]} to {values[1]}"
        rows.append([f"`{key}`", in_html(each.symbol), each.meaning, as_typed(each.default), allowed])
    return markdown_table(["Key", "Symbol", "Meaning", "Default", "Allowed"], rows)


def pages() -> dict[Path, str]:
    tables = {
        "kargar": kargar_table(),
        "banks": related_table(BANK_PARAMETERS),
        "liquidity": related_table(LIQUIDITY_PARAMETERS),
    }
    text = (DOCS / "parameters.md").read_text(encoding="utf-8")
    filled = WRITTEN_PART.sub(lambda part: part[1] + tables[part[2]] + part[3], text)
    return {DOCS / "api.md": api_page(), DOCS / "parameters.md": filled}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
