"""ASReml job files to configs.

`source` and `job` cut the text into sections. `fields` and `records` read the data as ASReml codes them,
because a job names levels by number. `terms` reads the model line, and `random_terms` and `residual` give
each term its structure. `assemble` takes these steps in order, and is the place to start reading.
"""

from reml.asreml.translation import Translation, translate

__all__ = ["Translation", "translate"]
