"""The optional solver ``"sunode"``: CVODES and its adjoint, behind the C signatures of our own integrator."""
