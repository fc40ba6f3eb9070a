"""What a report says, for one result or for several."""

from typing import NamedTuple

from kargar_model.errors import InputError
from kargar_model.presentation.differences import differences_in_words
from kargar_model.presentation.economies import about_model, parameter_table, parameters_in_words, source_of, title_of
from kargar_model.presentation.views import figures_of, finding_of, summary_of, tables_for_report, warnings_for_report
from kargar_model.presentation.words import listed
from kargar_model.results.result import Figures, Result
from kargar_model.results.table import Table

PARAMETERS = "Model parameters"


class Paper(NamedTuple):
    """`findings`, `facts` and `inputs` are by economy. A single one has no name."""

    title: str
    introduction: list[str]
    findings: dict[str, str]
    tables: dict[str, Table]
    figures: Figures
    facts: dict[str, dict[str, str]]
    inputs: dict[str, str]
    warnings: tuple[str, ...]
    source: str
    about: str
    """What an exported table's note adds, so that it stands alone."""


def _parameters(results: dict[str, Result]) -> dict[str, Table]:
    has_any = any(each.params.model_dump() for each in results.values())
    return {PARAMETERS: parameter_table(results)} if has_any else {}


def paper_on(result: Result) -> Paper:
    summary, finding, about = summary_of(result), finding_of(result), parameters_in_words(result)
    return Paper(
        title_of(result, summary.title),
        [about_model(result), about],
        {"": finding} if finding else {},
        tables_for_report(result) | _parameters({"value": result}),
        figures_of(result),
        {"": summary.facts},
        {"": result.params.to_toml()},
        warnings_for_report(result),
        source_of(result),
        about,
    )


def paper_on_several(results: dict[str, Result]) -> Paper:
    from kargar_model.presentation.figures.together import curves_together, figures_together
    from kargar_model.presentation.side_by_side import joined, shared_title

    try:
        table = joined(results)
    except InputError:
        # Solutions with no steady state and no long run have no numbers for a table, but they have curves.
        tables, figures = {}, curves_together(results)
        if not figures:
            raise
    else:
        tables, figures = {"Side by side": table}, figures_together(results, table)
    sources = {source_of(each) for each in results.values()}
    return Paper(
        f"{shared_title(list(results.values()))}: {len(results)} economies side by side",
        [
            *dict.fromkeys(about_model(each) for each in results.values()),
            f"The economies are {listed(f'“{name}”' for name in results)}. "
            + differences_in_words(list(results.values())),
        ],
        {name: finding for name, each in results.items() if (finding := finding_of(each))},
        tables | _parameters(results),
        figures,
        {name: summary_of(each).facts for name, each in results.items()},
        {name: each.params.to_toml() for name, each in results.items()},
        tuple(f"{name}: {message}" for name, each in results.items() for message in warnings_for_report(each)),
        sources.pop() if len(sources) == 1 else "",
        "",
    )
