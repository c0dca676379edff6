"""bayescov against its peers, on Linux. ``python -m benchmarks.peers --help`` has the options.

Each solver runs in a fresh process on one core, and is timed by CPU. All are given the same equations, in which
rates that a model holds for a day at a time are continuous. Each one's ``rtol``, with ``atol`` equal to it, is the
loosest at which both the observed series and the gradient come within ``timing.ERROR`` of a tight solution, so a
solver whose gradient disagreed would get no figure. ``samplers`` says how sampling is compared.
"""
