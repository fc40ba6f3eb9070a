"""How a deleveraging is shown."""

from kargar_model.experiments.deleveraging import Deleveraging
from kargar_model.presentation.views.facts import accuracy_fact
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary


def summarise(result: Deleveraging) -> Summary:
    dataset = dataset_of(result)
    attrs, table = dataset.attrs, result.to_pandas()
    old, new, _ = table.loc[attrs["through"]]
    facts = {
        "Experiment": (
            f"{attrs['through']} rises from {old:.6g} to {new:.6g}, cutting dealer leverage by {attrs['share']:.1%}"
        ),
        "State": "x = {:.6f}, y = {:.6f}".format(*attrs["state"]),
        "Solutions' error": accuracy_fact(result.error_estimate, result.params.tolerance),
    }
    data = {name: attrs[name] for name in ("share", "through", "state")} | {"quantities": table.to_dict("index")}
    return Summary("Dealer deleveraging", facts, {"Before and after (change is relative)": table}, data)


def figures(result: Deleveraging) -> Figures:
    from kargar_model.presentation.figures.style import single

    return {
        "changes": (
            "Changes in prices and leverages at the same state.",
            lambda: single(lambda ax: result.plot(ax=ax)),
        )
    }
