"""Compiles the solver and the interpreter into their caches."""

import bayescov as bc

if __name__ == "__main__":
    cases = bc.read_cases("jhu-global", region="US", start="2020-03-13", end="2020-03-31")
    bc.SIHC().fit(cases, draws=10, tune=10, chains=1, random_seed=1, progressbar=False)
