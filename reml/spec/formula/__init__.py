"""The language of `fixed`, `random` and `residual`."""

from reml.spec.formula.parser import MAX_TERMS, parse_formula
from reml.spec.formula.terms import Call, Formula, Name, Part, Term, quote, unquote

__all__ = ["MAX_TERMS", "Call", "Formula", "Name", "Part", "Term", "parse_formula", "quote", "unquote"]
