"""A PyMC log density as a tape of arithmetic, which one precompiled interpreter runs and differentiates.

Compiling an epidemic model's graph with Numba takes ten times as long as sampling it. With the data at
hand every shape is known, so the graph unrolls into a tape in milliseconds and nothing is compiled.
"""
