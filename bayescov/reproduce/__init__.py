"""The papers' results set against recomputed ones, for ``bayescov reproduce``. All of it is private."""
