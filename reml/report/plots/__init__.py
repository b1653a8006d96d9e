"""The plots of report.html and of a fit's `plot_` methods.

`fit_charts` and `structure_charts` turn results into the plain data of `chart`, which `to_svg` and
`to_matplotlib` draw. `methods` has the `plot_` methods, and `figure` what they return.
"""
