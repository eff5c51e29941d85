"""Adapters that present a game through the Gymnasium and PettingZoo parallel interfaces.

- `MarlEnv`: a `ParallelEnv` for standard multi-agent algorithms, such as MAPPO and QMIX.
- `SingleSeatEnv`: a Gymnasium environment in which you control one player.
- `JointActionEnv`: a Gymnasium environment in which one agent controls all players.

The subpackages `sb3` and `benchmarl` support Stable-Baselines3 and BenchMARL. Each needs the extra
of the same name.

**Vectorization.** `gymnasium.make_vec` runs `"dag_env/SingleSeat-v0"` and
`"dag_env/JointAction-v0"` as one `dag_env.BatchEnv`, with the same results as its `"sync"` mode.
The team that you pass as `others` learns along with the first copy.

- It falls back to the sync mode for a render mode, or teammates that are not built-in, random or
  constant. With `wrappers` or `vector_kwargs`, pass `vectorization_mode="sync"`.
- Accessing or resetting individual copies, as `envs`, `set_attr` and a `"reset_mask"` do, switches
  permanently to the sync mode. The results stay the same, but steps are slower.
- That switch sets two private attributes of `SyncVectorEnv`. With a version of Gymnasium that lacks
  them, `make_vec` uses the sync mode from the start.

As in all of Gymnasium's vectors, `reset(seed=n)` gives copy `i` the seed `n + i`. For independent
runs, give each run its own list of seeds, or seeds at least `num_envs` apart.

In a subprocess, prefix an id with the module that registers it: `"dag_env:dag_env/SingleSeat-v0"`.
"""

from dag_env.adapters.joint_action import JointActionEnv
from dag_env.adapters.marl import MarlEnv
from dag_env.adapters.single_seat import SingleSeatEnv

__all__ = ["JointActionEnv", "MarlEnv", "SingleSeatEnv"]
