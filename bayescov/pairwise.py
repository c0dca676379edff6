"""Your own pairwise network model, from node-level rules."""

from bayescov.dynamics.households import household_network
from bayescov.dynamics.network import Network
from bayescov.dynamics.rules import Infect, Move, Pulse
from bayescov.models.pairwise import Pairwise

__all__ = ["Infect", "Move", "Network", "Pairwise", "Pulse", "household_network"]
