"""Rounding scatters the zero eigenvalues of a singular matrix. Tell that from a really negative one."""

import numpy as np
from scipy import linalg

from reml._core.arrays import Floats
from reml.errors import DataError
from reml.genetics import triangles

FEW = 50  # null vectors up to which a projection is tried before the far slower eigenvalues
SAMPLE = 100_000


def rounding_of(values: Floats) -> float:
    """The last decimal place that the values use, if that looks like rounding; otherwise 0."""
    sample = values.reshape(-1)[:: values.size // SAMPLE + 1]
    sample = sample[np.isfinite(sample)]
    for decimals in range(9):
        if np.allclose(sample, sample.round(decimals), rtol=1e-13, atol=0):
            return 10.0**-decimals if 10.0**-decimals <= 0.02 * np.abs(sample).max(initial=0) else 0.0
    return 0.0


def project_out(matrix: Floats, null_vectors: Floats, digit: float) -> bool:
    """K = (I - N N') K (I - N N') in place, unless that changes more than rounding to `digit` could."""
    if null_vectors.shape[1] > FEW:
        return False
    null = np.linalg.qr(null_vectors)[0]
    image = matrix @ null
    image -= null @ (null.T @ image) / 2
    if np.linalg.norm(image) > digit * np.sqrt(len(matrix)):
        return False
    for band in triangles.bands(len(matrix)):
        matrix[band] -= null[band] @ image.T + image[band] @ null.T
    triangles.mirror_lower(matrix)
    return True


def clip_eigenvalues(matrix: Floats, what: str, digit: float) -> float:
    """In place, and gives the lowest. Errors of a digit in each entry move one by about sqrt(q) digits."""
    limit = 2 * digit * np.sqrt(len(matrix))
    values, vectors = linalg.eigh(matrix, subset_by_value=(-np.inf, limit))
    if (lowest := values.min(initial=0)) < -limit:
        raise DataError(indefinite(what, lowest))
    noise = values <= -2 * lowest
    values, vectors = values[noise], vectors[:, noise]
    for band in triangles.bands(len(matrix)):
        matrix[band] -= (vectors[band] * values) @ vectors.T
    triangles.mirror_lower(matrix)
    return float(lowest)


def indefinite(what: str, eigenvalue: float) -> str:
    return (
        f"{what} is not a covariance matrix: it has the eigenvalue {eigenvalue:.4g}, too negative to come "
        "from rounding. Check how it was made, or give the `markers` and let it be built from them."
    )
