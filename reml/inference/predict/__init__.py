"""Predicted means (Gilmour et al. 2004; Welham et al. 2004).

`plan` settles the terms and the hyper-table, `design` averages the one over the other, `rows` gives the
estimates and their variances, `estimability` judges them, and `tables` reports them.
"""

from reml.inference.predict.tables import Prediction, check_prediction, predict

__all__ = ["Prediction", "check_prediction", "predict"]
