"""The parameters: their names, sections, defaults and valid ranges."""

import difflib
import math
import numbers
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from kargar_model.errors import InputError

MAX_ORDER = 60
MAX_PATHS = 2_000_000
MAX_QUARTERS = 10_000_000
MAX_KEPT_QUARTERS = 10_000_000
"""Kept paths times quarters."""
ROUNDING = 1e-13
"""A state or an option may be outside its range by this much."""

SECTIONS: dict[str, tuple[str, ...]] = {
    "preferences": ("gamma_A", "gamma_B", "gamma_C", "psi_A", "psi_B", "psi_C", "rho"),
    "endowment": ("mu_D", "sigma_D"),
    "demography": ("kappa", "share_A", "share_B", "entry"),
    "margin": ("alpha_A", "alpha_B", "max_leverage_A", "max_leverage_B"),
    "solver": ("method", "order", "tolerance"),
    "simulation": ("paths", "quarters", "seed", "burn_in", "steps_per_quarter", "keep_paths", "start_x", "start_y"),
    "representative": ("gamma_R", "psi_R", "alpha_R", "max_leverage_R"),
}
SECTION_OF = {key: section for section, keys in SECTIONS.items() for key in keys}
MODEL_KEYS = tuple(key for section in ("preferences", "endowment", "demography", "margin") for key in SECTIONS[section])
_RATES = ("rho", "kappa", "mu_D", "sigma_D", "share_A", "share_B")


NO_AUTODIFF = (
    "it is being traced or differentiated, and the solver would drop the gradient. "
    "For exact derivatives use kargar_model.sensitivities, and for many values kargar_model.sweep"
)


def carries_gradient(value: Any) -> bool:
    """Whether a value belongs to a computation that JAX or PyTorch is recording."""
    jax_core = sys.modules.get("jax.core")
    is_traced = jax_core is not None and isinstance(value, jax_core.Tracer)
    return is_traced or getattr(value, "requires_grad", False) is True


def as_number(value: Any) -> int | float:
    """A number from a number or its text. Raises ValueError with the fix."""
    if isinstance(value, str):
        text = value.strip().replace("−", "-")
        if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", text):
            raise ValueError(
                f"write numbers with a decimal point and no other separator, such as {text.replace(',', '.')}"
            )
        if re.fullmatch(r"[-+]?\d*\.?\d+\s*%", text):
            raise ValueError(f"write a percentage as a decimal: {float(text[:-1]) / 100:g}")
        try:
            value = int(text) if re.fullmatch(r"[-+]?\d+", text) else float(text)
        except ValueError:
            raise ValueError("it must be a number") from None
    if carries_gradient(value):
        raise ValueError(NO_AUTODIFF)
    if getattr(value, "ndim", None) == 0:
        is_short_float = str(getattr(value, "dtype", "")) in ("float16", "float32")
        # A float32 stands for the decimal that it prints as: 9.1, and not 9.100000381.
        value = float(str(value.__array__()[()])) if is_short_float else value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        hint = "; lists of values belong under [sweep]" if isinstance(value, list | dict) else ""
        raise ValueError(f"it must be a number{hint}")
    if isinstance(value, int):
        if abs(value) > 1e300:
            raise ValueError("it is too large")
        return value
    if math.isnan(value):
        raise ValueError("NaN is not a value; give a number, or leave the key out for the baseline's")
    return float(value)


def as_listed(given: Any) -> list[Any]:
    """One value, or a flat list or array of them, as a list. The values are not looked into."""
    if isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0:
        return list(given)
    return [given]


def checked_number(name: str, value: Any, low: float, high: float, hint: str = "") -> float:
    """An option that is not a parameter, as a number in its range."""
    try:
        number = _rounded_into(float(as_number(value)), low, high)
    except ValueError as error:
        raise InputError(f"{name} = {value!r}: {error}.") from None
    if not low <= number <= high:
        raise InputError(f"{name} = {value}: it must be between {low:g} and {high:g}. {hint}".strip())
    return number


def _as_share(value: Any) -> float:
    return _rounded_into(float(as_number(value)), 0, 1)


def _rounded_into(number: float, low: float, high: float) -> float:
    """The nearer end of a range for a number that only rounding has put outside it."""
    nearest = min(max(number, low), high)
    return float(nearest) if abs(number - nearest) <= ROUNDING else number


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Real = Annotated[float, BeforeValidator(as_number), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(as_number)]
Positive = Annotated[Real, Field(gt=0)]
NonNegative = Annotated[Real, Field(ge=0)]
Fraction = Annotated[Real, Field(ge=0, lt=1)]
State = Annotated[float, BeforeValidator(_as_share), Field(ge=0, le=1, allow_inf_nan=False)]
Cap = Annotated[float, BeforeValidator(as_number), Field(gt=0)]


class _Values(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    gamma_A: Positive = 2.5
    gamma_B: Positive = 5.5
    gamma_C: Positive = 15.0
    psi_A: Positive = 1.5
    psi_B: Positive = 1.5
    psi_C: Positive = 1.5
    rho: Fraction = 0.001
    mu_D: Annotated[Real, Field(gt=-1, lt=1)] = 0.022
    sigma_D: Annotated[Real, Field(gt=0, lt=1)] = 0.035
    kappa: Fraction = 0.0154
    share_A: Fraction = 0.05
    share_B: Fraction = 0.07
    entry: Annotated[Literal["paper", "exact"], BeforeValidator(_word)] = "paper"
    alpha_A: NonNegative = 10.0
    alpha_B: NonNegative = 10.0
    max_leverage_A: Cap = math.inf
    max_leverage_B: Cap = math.inf
    method: Annotated[Literal["fitted", "global"], BeforeValidator(_word)] = "fitted"
    order: Annotated[Count, Field(ge=4, le=MAX_ORDER)] = 20
    tolerance: Annotated[Real, Field(ge=1e-12, le=0.1)] = 1e-5
    paths: Annotated[Count, Field(ge=1, le=MAX_PATHS)] = 20_000
    quarters: Annotated[Count, Field(ge=1, le=MAX_QUARTERS)] = 3_000
    seed: Annotated[Count, Field(ge=0, le=2**63 - 1)] = 0
    burn_in: Annotated[Count, Field(ge=0, le=MAX_QUARTERS)] = 0
    steps_per_quarter: Annotated[Count, Field(ge=1, le=128)] = 1
    keep_paths: Annotated[Count, Field(ge=0, le=MAX_PATHS)] = 0
    start_x: State | None = None
    start_y: State | None = None
    gamma_R: Positive | None = None
    psi_R: Positive | None = None
    alpha_R: NonNegative | None = None
    max_leverage_R: Cap | None = None


class Params(_Values):
    """An immutable, validated set of parameters, by flat name. A name left out has the baseline's value.

    Raises
    ------
    InputError
        Listing every unknown name and impossible value.
    """

    def __init__(self, /, **values: Any) -> None:
        if problems := find_problems(values):
            raise InputError("\n".join(message for _, message in problems))
        super().__init__(**values)

    def replace(self, /, **changes: Any) -> "Params":
        """A copy with some values changed."""
        return Params(**(self.model_dump() | changes))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """As `replace`. pydantic's own would take any name and value unchecked."""
        return type(self)(**(self.model_dump() | dict(update or {})))

    def copy(self, *, update: Mapping[str, Any] | None = None, **_: Any) -> Self:
        return self.model_copy(update=update)

    @classmethod
    def model_construct(cls, _fields_set: set[str] | None = None, **values: Any) -> Self:
        return cls(**values)

    def to_toml(self) -> str:
        """The text of a parameter file that holds every value."""
        values = self.model_dump(exclude_none=True)
        tables = {section: {key: values[key] for key in keys if key in values} for section, keys in SECTIONS.items()}
        return tomli_w.dumps({section: table for section, table in tables.items() if table})


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them if none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    ranked = sorted(((difflib.SequenceMatcher(None, word.lower(), key).ratio(), key) for key in by_lower), reverse=True)
    if ranked[0][0] < 0.6:
        return f"The choices are {', '.join(by_lower.values())}."
    return f"Did you mean {' or '.join(sorted(by_lower[key] for score, key in ranked[:4] if score == ranked[0][0]))}?"


def find_problems(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each key that cannot be used, with a message that says why and what to do."""
    problems = []
    try:
        _Values(**values)
    except ValidationError as error:
        problems = [(str(item["loc"][0]), _describe(item, values)) for item in error.errors()]
    bad = {key for key, _ in problems}
    p = _Values(**{key: value for key, value in values.items() if key not in bad})

    shares = p.share_A + p.share_B
    rules = [
        (
            ("share_A", "share_B"),
            shares >= 1,
            f"share_A + share_B = {shares:g}: it must be below 1, since households are the rest.",
        ),
        (("share_A", "share_B"), shares == 0, "share_A + share_B = 0: at least one must be positive."),
        (("rho", "kappa"), p.rho + p.kappa == 0, "rho + kappa = 0: at least one must be positive."),
        (
            ("keep_paths", "paths"),
            p.keep_paths > p.paths,
            f"keep_paths = {p.keep_paths}: it must be at most paths = {p.paths}.",
        ),
        (
            ("keep_paths", "quarters"),
            p.keep_paths * p.quarters > MAX_KEPT_QUARTERS,
            f"keep_paths × quarters = {p.keep_paths * p.quarters:,}: "
            f"the limit is {MAX_KEPT_QUARTERS:,}. Keep fewer paths.",
        ),
    ]
    return problems + [(keys[0], message) for keys, broken, message in rules if broken and bad.isdisjoint(keys)]


def _describe(item: Mapping[str, Any], values: Mapping[str, Any]) -> str:
    key = str(item["loc"][0])
    if item["type"] == "extra_forbidden":
        return f"Unknown parameter {key!r}. {suggestion(key, SECTION_OF)}"
    reason = str(item["msg"]).removeprefix("Value error, ").replace("Input should be", "it must be")
    if key in _RATES and item["type"] == "less_than":
        reason += f". Rates and shares are decimals: for {values[key]}% write {as_number(values[key]) / 100:g}"
    if key.startswith("max_leverage") and item["type"] == "greater_than":
        reason += ". For no cap, write inf"
    return f"{key} = {repr(values[key])[:60]}: {reason}."
