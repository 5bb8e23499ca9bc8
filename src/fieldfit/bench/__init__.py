"""The benchmark harness behind `fieldfit bench`.

A `study` expands into a `plan` of runs. The `runner` hands each to a worker, where a `trial` fits and the
`judge` rescores the answer. Rows go to the `store`; `verdict` gives them their outcomes, and `summary`,
`export` and `report` present them.
"""
