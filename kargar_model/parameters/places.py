"""The line of a parameter file that a problem is about."""

import re


def _numbers(lines: list[str], pattern: str) -> list[int]:
    return [number for number, line in enumerate(lines, 1) if re.match(pattern, line, re.IGNORECASE)]


def line_of(lines: list[str], key: str) -> int | None:
    found = _numbers(lines, rf"""\s*\[*\s*(\w+\.)?["']?{re.escape(key)}["']?\s*[=\]]""")
    return found[0] if found else None


def line_in_task(lines: list[str], problem: str) -> int | None:
    """For a problem such as "[sweep] alpha_A: ..." or "[calibrate] target 2: ...". At worst, its section's line."""
    section, _, text = problem.removeprefix("[").partition("] ")
    headings = _numbers(lines, rf"\s*\[+\s*{re.escape(section)}\b")
    if not headings:
        return None
    if target := re.match(r"target (\d+):", text):
        starts = _numbers(lines, r"\s*\[\[\s*calibrate\.targets")
        return starts[int(target[1]) - 1] if int(target[1]) <= len(starts) else headings[0]
    every_heading = _numbers(lines, r"\s*\[+\s*[a-z][\w. ]*\]")
    inside = [
        line if max((each for each in every_heading if each <= number), default=0) in headings else ""
        for number, line in enumerate(lines, 1)
    ]
    named = re.match(r"(?:free parameter |unknown key )?'?(\w+)", text)
    return (line_of(inside, named[1]) if named else None) or headings[0]
