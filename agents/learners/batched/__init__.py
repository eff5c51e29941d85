"""Six deep MARL methods, as Numba kernels.

- `networks`: the forward pass, the backward pass and the optimizer that serve all six.
- `policies`: how the players' networks choose actions, in training and once they are frozen.
- `team`: the arrays of a block of seeds, and the batches that are drawn from its rounds.
- `policy_gradient`: the losses of IPPO, MAPPO and HAPPO.
- `value_factorization`: those of IQL, VDN and QMIX.
- `engine`: the table of methods, and the loop that plays and learns.

An episode is one round, so the return is the reward: there is no discounting, bootstrapping or
target network. The kernels take one seed at a time, in float32, with the hidden units in vectors.
So a seed gives the same bits whichever others share its block.

Learners soon repeat themselves. So a batch lists each distinct round once, as a *case* with its
share of the batch, and a network runs once for each *context* that it meets in those cases.
"""
