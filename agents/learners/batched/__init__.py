"""Six deep MARL methods as `TeamLearner`s in torch, written to be read and copied.

- `networks`: a small network for every seed and player, and Adam.
- `policy_gradient`: IPPO, MAPPO and HAPPO.
- `value_factorization`: IQL, VDN and QMIX.

An episode is one round, so the return is the reward: there is no discounting, bootstrapping or
target network. In every tensor the seed is the first axis, and the round is the last. Nothing is
averaged over the seeds, and all random numbers come from `Streams`, so the seeds are independent.
"""
