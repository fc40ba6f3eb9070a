"""Choosing columns from a command's data files."""

import warnings
from collections import Counter
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from kargar_model import empirics
from kargar_model.cli.data.sources import Source, sources_of
from kargar_model.empirics.estimators.wording import SERIES
from kargar_model.errors import DataWarning, InputError
from kargar_model.parameters.params import suggestion
from kargar_model.readers import units
from kargar_model.readers.dates import FREQUENCIES, label
from kargar_model.readers.headers import SHORT_NAMES
from kargar_model.readers.series import between, frequency_of, one_of, same_frequency
from kargar_model.readers.timing import WEEKDAYS, known_weekday

Key = tuple[Path, str]


@dataclass
class Data:
    """The files, read on first use. Columns are named by specs: a comma-separated list of names or patterns,
    each of which may begin with a file's name and a colon."""

    files: list[Path]
    reading: dict[str, Any]
    """Options for the readers."""
    block: int | None = None
    percent: str | None = None
    frequency: str | None = None
    start: str | None = None
    end: str | None = None
    written: dict[Path, bytes] = field(default_factory=dict)
    """Further files for the command to write."""
    _bill_fact: dict[str, str] = field(default_factory=dict)
    sheet: list[str] | None = None
    member: list[str] | None = None
    id_column: str | None = None
    weekday: str | None = None

    @property
    def sources(self) -> list[Source]:
        return sources_of(self.files, self.member or [], self.sheet or [])

    @cached_property
    def frames(self) -> dict[Path, pd.DataFrame]:
        if self.frequency is not None:
            self.frequency = one_of("--frequency", self.frequency, FREQUENCIES)
        options = {"block": self.block, "id_column": self.id_column, **self.reading}
        frames = {each.name: empirics.read(each.file, **each.part, **options) for each in self.sources}
        signed = {(file, name) for file, frame in frames.items() for name in frame.attrs.pop("percent_signs", ())}
        for file, name in [] if self.percent is None else _matching(frames, self.percent):
            if "units" in frames[file].attrs or (file, name) in signed:
                raise InputError(f"{name} in {file} is already read as decimals. Leave it out of --percent.")
            frames[file][name] = frames[file][name] / 100
        self._settle_weekday(frames)
        return frames

    def _settle_weekday(self, frames: dict[Path, pd.DataFrame]) -> None:
        """Weeks that are made from daily files end on the day of the weekly files."""
        if self.frequency != "weekly" or all(frequency_of(frame.index) != "daily" for frame in frames.values()):
            if self.weekday is not None:
                raise InputError("--weekday applies only to daily files, with --frequency weekly.")
            return
        if self.weekday is not None:
            self.weekday = one_of("--weekday", self.weekday, WEEKDAYS)
            return
        weekly = {file: known_weekday(frame) for file, frame in frames.items() if frequency_of(frame.index) == "weekly"}
        self.weekday = next((weekday for weekday in weekly.values() if weekday), None)
        if weekly and self.weekday is None:
            warnings.warn(
                f"{next(iter(weekly))} dates its weeks by their Sundays, so daily data are taken to the end of the "
                "week. If it was observed on another day, give --weekday.",
                DataWarning,
                stacklevel=2,
            )

    def _converted(self, frame: pd.DataFrame, how: str) -> pd.DataFrame:
        if self.frequency is None:
            return frame
        weekday = self.weekday if frequency_of(frame.index) == "daily" else None
        return empirics.convert(frame, self.frequency, how, weekday=weekday)

    @property
    def names(self) -> list[str]:
        return [name for frame in self.frames.values() for name in [*frame, *frame.attrs.get(SHORT_NAMES, ())]]

    def each(self, spec: str) -> list[pd.Series]:
        """The columns as they were read."""
        return [self.frames[file][name] for file, name in _matching(self.frames, spec)]

    def pick(self, spec: str, how: str) -> pd.DataFrame:
        """The columns at the frequency asked for, over all their dates. `how` is as in `convert`."""
        keys = _matching(self.frames, spec)
        counts, parts = Counter(name for _, name in keys), {}
        for file in dict.fromkeys(file for file, _ in keys):
            wanted = [name for other, name in keys if other == file]
            # An excess return is compounded with the bill rate beside it.
            bill = ["RF"] * ("RF" in self.frames[file] and "RF" not in wanted)
            frame = self.frames[file][wanted + bill]
            if how == "compound" and self.frequency not in (None, frequency_of(frame.index)):
                self._require_units_of_bill(file, list(frame))
            parts[str(file)] = self._converted(frame, how)[wanted]
        same_frequency(parts)
        columns = {}
        for file, name in keys:
            shown = self._as_asked(spec, file, name)
            columns[shown if counts[name] == 1 else f"{file.stem}:{shown}"] = parts[str(file)][name]
        if len(columns) < len(keys):
            raise InputError(f"{spec!r} matches columns of one name in files of one name. Rename a file.")
        picked = pd.concat(columns, axis=1).sort_index()
        if weekday := next(filter(None, map(known_weekday, parts.values())), None):
            picked.attrs["weekday"] = weekday
        return picked

    def _as_asked(self, spec: str, file: Path, name: str) -> str:
        """A column that is asked for by the last row of its header goes by that, so that a program finds it again."""
        short = _short_name(self.frames[file], name)
        if short == name or short.lower() not in [word.rpartition(":")[2].strip().lower() for word in spec.split(",")]:
            return name
        warnings.warn(f"{short} is the column {name} of {file}.", DataWarning, stacklevel=2)
        return short

    def _divided(self) -> list[Key]:
        return [] if self.percent is None else _matching(self.frames, self.percent)

    def _require_units_of_bill(self, file: Path, names: list[str]) -> None:
        divided = self._divided()
        for name in names:
            if name.endswith("-RF") and "RF" in names and ((file, name) in divided) != ((file, "RF") in divided):
                raise InputError(f"{name} is compounded with the RF beside it, so --percent must name both or neither.")

    def window(self, data: Any) -> Any:
        return between(data, self.start, self.end)

    def one(self, spec: str, how: str) -> pd.Series:
        """One column, over all its dates. Several files may hold it, if they agree."""
        frame = self.pick(spec, how)
        if frame.shape[1] > 1 and not all(frame[name].equals(frame.iloc[:, 0]) for name in frame):
            raise InputError(f"{spec!r} must name one column, and matches {', '.join(frame.columns[:6])}.")
        return frame.iloc[:, 0]

    def level(self, spec: str | None) -> pd.Series | None:
        return None if spec is None else self.window(self.one(spec, "last"))

    def excess(self, spec: str | None, many: bool = True) -> Any:
        """Excess returns or factors as they are, over all their dates."""
        return None if spec is None else self.pick(spec, "compound") if many else self.one(spec, "compound")

    def returns(self, spec: str | None, risk_free: str | None, many: bool = True) -> Any:
        """Returns over all their dates, less the bill's if that is named."""
        if spec is None:
            return None
        returns = self.excess(spec, many)
        keys = _matching(self.frames, spec)
        bills = {file: name for file, frame in self.frames.items() for name in frame if name.lower() == "rf"}
        for file, name in keys:
            bill = bills.get(file)
            if risk_free is not None and units.is_named_as_excess(name):
                doubt = f"{name} looks like an excess return already, yet {risk_free} is taken off it."
            elif risk_free is None and bill is not None and not units.is_named_as_excess(name):
                doubt = f"{name} is taken as an excess return. If it includes the bill rate, give --risk-free {bill}."
            else:
                continue
            warnings.warn(doubt, DataWarning, stacklevel=2)
            break
        self._bill_fact["Bill rate taken off"] = risk_free or "none: the returns are taken as excess returns"
        if risk_free is None:
            return returns
        self._require_one_unit(keys, _matching(self.frames, risk_free)[0])
        return empirics.excess_returns(returns, self.one(risk_free, "compound"))

    def _unit_of_bill(self, bill: Key) -> float | None:
        """A low rate in percent looks like a high one in decimals, but the excess returns beside it tell."""
        file, frame, divided = bill[0], self.frames[bill[0]], self._divided()
        if "units" in frame.attrs:
            return 1
        for name in filter(units.is_named_as_excess, frame):
            if frame[name].count() >= units.MIN_COUNT:
                as_written = units.unit_of(frame[name] * (100 if (file, name) in divided else 1))
                return as_written / 100 if bill in divided else as_written
        return None

    def _require_one_unit(self, returns: list[Key], bill: Key) -> None:
        bill_unit, divided = self._unit_of_bill(bill), set(self._divided())
        if bill_unit is None or bill_unit not in units.UNIT_NAMES:
            return
        for file in dict.fromkeys(file for file, _ in returns):
            keys = [key for key in returns if key[0] == file]
            if file == bill[0] and all((key in divided) == (bill in divided) for key in keys):
                continue
            frame = self.frames[file][[name for _, name in keys]]
            unit = 1 if "units" in frame.attrs else units.unit_of(frame)
            if unit != bill_unit and len(frame) >= units.MIN_COUNT:
                raise InputError(
                    f"The units differ: the returns of {file} are in {units.UNIT_NAMES[unit]}, but {bill[1]} of "
                    f"{bill[0]} is in {units.UNIT_NAMES[int(bill_unit)]}, to judge by the sizes of the files' returns. "
                    "Name every column that is in percent in --percent, such as --percent 'FILE:*'."
                )

    def joined(self, *parts: pd.DataFrame | pd.Series | None) -> pd.DataFrame:
        """Those of `parts` that were given, side by side."""
        given = [pd.DataFrame(part) for part in parts if part is not None]
        same_frequency({str(part.columns[0]): part for part in given})
        return pd.concat(given, axis=1).sort_index()

    def facts(self) -> dict[str, str]:
        """What was read."""
        weeks = {} if self.weekday is None else {"Weeks of daily data": f"end on {self.weekday.capitalize()}"}
        files = {
            f"File {k}": f"{file}: {frequency_of(frame.index)}, {label(frame.index[0])} to {label(frame.index[-1])}"
            + (f" ({day.capitalize()}s, each shown as its week's Sunday)" if (day := known_weekday(frame)) else "")
            + (f", in {frame.attrs['units']}" if "units" in frame.attrs else "")
            for k, (file, frame) in enumerate(vars(self).get("frames", {}).items(), 1)
        }
        return files | weeks | self._bill_fact


def _short_name(frame: pd.DataFrame, name: str) -> str:
    return next((short for short, full in frame.attrs.get(SHORT_NAMES, {}).items() if full == name), name)


def _matching(frames: dict[Path, pd.DataFrame], spec: str) -> list[Key]:
    """The columns that a spec names. An exact name wins over another letter case, and that over a pattern.

    Between the last two comes a column's other name: the last row of its header, or the words that a table shows.
    """
    keys = [(file, name) for file, frame in frames.items() for name in frame]

    def spellings(key: Key) -> tuple[str, ...]:
        return key[1], f"{key[0].stem}:{key[1]}", f"{key[0].name}:{key[1]}"

    def other_names(key: Key) -> tuple[str, ...]:
        file, name = key
        return *spellings((file, _short_name(frames[file], name))), SERIES.get(name, name.replace("_", " "))

    def named(word: str) -> list[Key]:
        for written in (spellings, other_names):
            exact = [key for key in keys if word in written(key)]
            if matched := exact or [key for key in keys if word.lower() in map(str.lower, written(key))]:
                return matched
        return []

    found: list[Key] = []
    for word in [spec] if named(spec) else [word.strip() for word in spec.split(",") if word.strip()]:
        patterned = [
            key
            for key in keys
            for written in (spellings(key), other_names(key))
            if any(fnmatchcase(each.lower(), word.lower()) for each in written[: 3 if ":" in word else 1])
        ]
        if not (matched := named(word) or patterned):
            advice = suggestion(word, [name for _, name in keys]) if keys else "Name a data file."
            raise InputError(
                f"No column matches {word!r}. {advice if len(advice) < 300 else '`kargar data read` lists them.'}"
            )
        found += matched
    if not found:
        raise InputError(f"{spec!r} names no column.")
    return list(dict.fromkeys(found))
