"""The names by which files and the command line know models and their parts. Nothing heavy is imported."""

# The class of each model, and a line on it.
MODELS = {
    "sihc": ("SIHC", "Tian et al. 2021: unidentified infections, and one intervention"),
    "luo": ("Luo", "Luo et al. 2020 and 2021: a pairwise network with households and contact tracing"),
    "feng": ("Feng", "Feng et al. 2022: a pairwise network with testing, tracing and reopening"),
    "worden": ("Worden", "Worden et al. 2020: renewal, with R constant between given dates"),
    "sir": ("SIR", "susceptible, infectious, recovered"),
    "seir": ("SEIR", "susceptible, exposed, infectious, recovered"),
    "renewal": ("Renewal", "a moving R(t) with weekday effects: the one to forecast with"),
    "compartments": ("Compartments", "your own compartment model, from flows in a study file"),
    "pairwise": ("Pairwise", "your own pairwise network model, from rules in a study file"),
}

# The module of every class that a saved fit or a study may name. The names are part of the saved format.
SAVED_CLASSES = {
    "SIHC": "bayescov.models.papers.sihc",
    "Luo": "bayescov.models.papers.luo",
    "Feng": "bayescov.models.papers.feng",
    "Worden": "bayescov.models.papers.worden.model",
    "SIR": "bayescov.models.sir",
    "SEIR": "bayescov.models.sir",
    "Renewal": "bayescov.models.renewal",
    "Compartments": "bayescov.models.compartments",
    "Pairwise": "bayescov.models.pairwise",
    "Network": "bayescov.dynamics.network",
    "Infect": "bayescov.dynamics.rules",
    "Move": "bayescov.dynamics.rules",
    "Pulse": "bayescov.dynamics.rules",
    "RandomWalk": "bayescov.core.varying",
    "DampedTrend": "bayescov.core.varying",
    "ChangePoints": "bayescov.core.varying",
    "Observe": "bayescov.core.observation.observe",
    "Delay": "bayescov.dynamics.delays",
}
