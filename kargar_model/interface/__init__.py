"""What an analysis may know of a model: a `Problem`, which has values and can be solved, and a `Solved`.

Kargar's model and a user's each implement them once, in `kargar_model.models`. States have names, and points are one
array (states, ...), so nothing that is written against them depends on how many states or shocks there are.
"""
