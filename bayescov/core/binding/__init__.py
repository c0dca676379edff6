"""Models bound to their data, and the ``pm.Model`` that they write."""
