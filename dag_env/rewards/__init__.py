"""Reward models. Each computes a round's reward, and finds its best joint action in hindsight.

- `base`: the interface, `RewardModel`.
- `tables`: a weighted sum of tables. `term` and `labels` check them, and `table_search` maximizes
  them with `elimination`.
- `policy_value`: the exact value of a policy on tables. `best_policy` finds the best one.
- `taxation`: the paper's taxation game.
- `optimal_tax`: the tables of `optimal-tax`. `economy` has what the two tax games share.
- `function`: a user's Python function.
- `adversary`: tables that a user's function chooses in each round.
- `jam`: tables whose means fall where they were played lately.
"""
