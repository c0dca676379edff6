"""`Renewal`'s equations as it shows them."""

from collections.abc import Mapping
from typing import Any

from bayescov.dynamics.delays import Delay

IN_GROUPS = (
    "I_i[t] = S_i[t-1] * (1 - exp(-R_i[t-1] * N / (N - C0) * contacts(sum(g[s] * I[t-s]) / N) / radius))",
    r"I_{i,t} &= S_{i,t-1} \left(1 - \exp\left(-\frac{R_{i,t-1} N}{(N - C_0) \rho(c)} "
    r"\sum_j c_{ij} \sum_{s \ge 1} g_s \frac{I_{j,t-s}}{N_j}\right)\right)",
)


def as_latex(varying: Mapping[str, Any], has_imports: bool) -> list[str]:
    walk = r"\log R_{t+1} &= \log R_t + \sqrt{1/7}\, R_{sd}\, N(0, 1)"
    pressure = r"R_{t-1} \sum_{s \ge 1} g_s I_{t-s}" + r" + \text{imports}_t" * has_imports
    return [
        rf"I_t &= S_{{t-1}} \left(1 - \exp\left(-\frac{{{pressure}}}{{N - C_0}}\right)\right)",
        r"S_t &= S_{t-1} - I_t",
        *([] if "R" in varying else [walk]),
    ]


def as_text(varying: Mapping[str, Any], has_imports: bool, generation: Delay) -> list[str]:
    walk = "a daily random walk in log R, which fades past the data with a half-life of 7 days"
    pressure = "R[t-1] * sum(g[s] * I[t-s])"
    pressure = f"({pressure} + imports[t])" if has_imports else pressure
    return [
        f"I[t] = S[t-1] * (1 - exp(-{pressure} / (N - C0)))",
        "S[t] = S[t-1] - I[t]",
        f"g: {generation!r}",
        f"R: {varying.get('R', walk)}",
    ]
