import pytest

from dag_env import UsageError
from dag_env.rewards.economy import Taxpayers, checked_rates, policy_labels, tax_due


def test_a_negative_rate_is_a_subsidy_where_it_is_allowed():
    rates = [[-0.5, 1], [0.25]]
    policies = Taxpayers((1,), (10,), checked_rates(rates, 2, least=-1)).policies
    assert policy_labels(policies) == ["-50%/25%", "100%/25%"]
    assert tax_due([10], policies, [0, 4, 18]).tolist() == [[0, -2, -3], [0, 4, 12]]
    with pytest.raises(UsageError, match=r"\[0, 1\]"):
        checked_rates(rates, 2)
