"""Problems drawn at random, to test whole kinds of models. All their data are simulated.

`manufactured.draw(seed)` gives a simulation with a known solution, `invariance.draw(seed)` a fit with known
estimates, and `verdict.judge(case)` says how fieldfit does on either. No reference uses fieldfit.

A family is a function that fills in a well-scaled `Model` and returns its reference. `rewriting` then
disguises the model. To add a kind, write a family and list it in a generator's `FAMILIES`. One in
`features.FAMILIES` serves both, and its simulations are judged by their sensitivities too.
"""
