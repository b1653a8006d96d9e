"""The kernels of preconditioned conjugate gradients."""


def advance(
    double[::1] x, double[::1] residual, const double[::1] direction, const double[::1] image, double length
):
    """x += length * direction and residual -= length * image."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.shape[0]):
            x[i] += length * direction[i]
            residual[i] -= length * image[i]


def turn(double[::1] direction, const double[::1] preconditioned, double keep):
    """direction = preconditioned + keep * direction."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(direction.shape[0]):
            direction[i] = preconditioned[i] + keep * direction[i]
