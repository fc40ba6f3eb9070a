"""The one type of field that code above the engine knows: functions that are polynomials on pieces of the square.

The pieces may be patches or cut cells. Both are a `Field`, and what differs between them is settled in its methods and
in this package. `whole_square` gives the `Layout` of a single polynomial, on which a model may ask to start.
"""

from solvers.patches.field import Field, Sample
from solvers.patches.grading import graded_to
from solvers.patches.layout import Layout, whole_square

__all__ = ["Field", "Layout", "Sample", "graded_to", "whole_square"]
