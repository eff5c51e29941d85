"""Adapters that present a game through the Gymnasium and PettingZoo parallel interfaces.

- `MarlEnv`: a `ParallelEnv` for standard multi-agent algorithms, such as MAPPO and QMIX.
- `SingleSeatEnv`: a Gymnasium environment in which you control one player.
- `JointActionEnv`: a Gymnasium environment in which one agent controls all players.

The subpackages `sb3` and `benchmarl` support Stable-Baselines3 and BenchMARL. Each needs the extra
of the same name.

**Vectorization.** `gymnasium.make_vec` runs `"dag_env/SingleSeat-v0"` and
`"dag_env/JointAction-v0"` as one `dag_env.BatchEnv`, with the same results as its `"sync"` mode.
The team that you pass as `others` learns along with the first copy.

- It uses the sync mode for a render mode, or teammates that are not built-in, random or constant.
- The copies of a batch are not separate environments. Pass `vectorization_mode="sync"` for
  `wrappers`, `vector_kwargs`, `envs`, `set_attr`, a `"reset_mask"`, or an attribute in which the
  copies differ. The wrappers in `gymnasium.wrappers.vector` work on a batch.

As in all of Gymnasium's vectors, `reset(seed=n)` gives copy `i` the seed `n + i`. For independent
runs, give each run its own list of seeds, or seeds at least `num_envs` apart.

In a subprocess, prefix an id with the module that registers it: `"dag_env:dag_env/SingleSeat-v0"`.
"""

from dag_env.adapters.joint_action import JointActionEnv
from dag_env.adapters.marl import MarlEnv
from dag_env.adapters.single_seat import SingleSeatEnv

__all__ = ["JointActionEnv", "MarlEnv", "SingleSeatEnv"]
