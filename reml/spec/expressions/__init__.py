"""One expression language, over columns and over parameters. Nothing is ever run as Python."""

from reml.spec.expressions.columns import evaluate_columns
from reml.spec.expressions.operands import RowError, StrayTextError
from reml.spec.expressions.parameters import evaluate_parameters
from reml.spec.expressions.parser import parse_equality, parse_expression
from reml.spec.expressions.quantity import Quantity, TermValues
from reml.spec.expressions.tree import Expression

__all__ = [
    "Expression",
    "Quantity",
    "RowError",
    "StrayTextError",
    "TermValues",
    "evaluate_columns",
    "evaluate_parameters",
    "parse_equality",
    "parse_expression",
]
