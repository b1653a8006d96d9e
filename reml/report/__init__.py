"""Results as text, CSV, JSON, HTML and plots.

`results` collects what a fit reports. `sections`, `findings` and `covariances` word it in the terms of
`layout`, which `summary` sets as text and `page` as HTML. `store` writes it all to a `folder`, and reads it.
"""
