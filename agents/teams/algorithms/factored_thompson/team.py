"""The catalogue's entries for the two teams."""

import functools

from agents.teams import costs
from agents.teams.algorithms.factored_thompson import restart, steady
from agents.teams.algorithms.factored_thompson.migration import WaitingPolicy
from agents.teams.kind import TeamKind
from agents.teams.policies.private_copy import PrivateCopyPolicy

_OpeningPolicy = WaitingPolicy  # its name in the pickles of release 0.4

_kind = functools.partial(TeamKind, counts=("max_cells",), seconds=costs.by_decisions)
FACTORED_THOMPSON = _kind(steady.RULE, steady.bandits, steady.RULE.summary, WaitingPolicy.for_team)
FACTORED_THOMPSON_RESTART = _kind(
    restart.RULE, restart.bandits, restart.RULE.summary, PrivateCopyPolicy.for_team
)
