"""The same fits in fieldfit and in four other tools. Run `python -m benchmarks.peers`.

Each `with_*.py` has `variants(case)`, the settings worth trying, and `build(case, variant)`, which returns
two functions of the parameters: the predictions, and their Jacobian.
"""
