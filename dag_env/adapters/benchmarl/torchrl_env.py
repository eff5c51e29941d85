"""The batched TorchRL form of `MarlEnv`, which `DagTask` builds."""

from typing import Any

import torch
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Binary, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from dag_env.adapters.benchmarl.restarts import evaluation_error
from dag_env.adapters.marl import MarlBatch
from dag_env.compute.rng import stream_keys
from dag_env.errors import UsageError
from dag_env.game import Game
from dag_env.players.benchmarl_models import GROUP


class TorchBatch(EnvBase):
    """A batched TorchRL environment with the rules of `MarlEnv`, and all seats in one group.

    Args:
        game: The game to play.
        copies: The number of copies, which is the batch size.
        seed: The seed from which each copy's seed is derived, or None for random seeds.
        device: The device of the tensors.
        options: The options of `dag_env.env`, such as `max_cycles`.

    Attributes:
        view: The `MarlBatch` that plays the game on NumPy arrays.
    """

    def __init__(
        self, game: Game, copies: int, seed: int | None, device: Any, options: dict[str, Any]
    ) -> None:
        super().__init__(device=device, batch_size=torch.Size([copies]))
        self.view = MarlBatch(game, copies, **options)
        self._options = options
        self._purpose = "training"  # or "evaluation"; part of each copy's seed
        self._is_refused = False
        self._set_seed(seed)
        view = self.view
        seats = len(view.seats)

        def grouped(**specs: Any) -> Composite:
            return Composite({GROUP: Composite(specs, shape=(seats,))}, device=self.device)

        observations = grouped(
            observation=Unbounded((seats, view.observation_size)),
            action_mask=Binary(view.width, (seats, view.width), dtype=torch.bool),
        )
        observations["state"] = Unbounded((view.state_size,), device=self.device)
        ends = {end: Binary(1, (1,), dtype=torch.bool) for end in ("done", "terminated")}
        self.full_observation_spec_unbatched = observations
        self.full_action_spec_unbatched = grouped(action=Categorical(view.width, (seats,)))
        self.full_reward_spec_unbatched = grouped(reward=Unbounded((seats, 1)))
        self.full_done_spec_unbatched = Composite(ends, device=self.device)

    def use_for_evaluation(self) -> None:
        """Switch to the unmetered game, with different noise from training's."""
        if self._purpose == "training":
            game = self.view.batch.game.unmetered
            self.view = MarlBatch(game, self.batch_size[0], **self._options)
            self._purpose = "evaluation"
            self._is_refused = game.reward.may_change(self.view.batch.max_cycles)
            self._set_seed(self._given_seed)

    def rand_action(self, tensordict: TensorDictBase | None = None) -> TensorDictBase:
        """Sample random actions that the masks allow. TorchRL's own method ignores the masks.

        Args:
            tensordict: Where to write the actions. By default, a new tensordict.

        Returns:
            The tensordict, with `("seats", "action")` of shape `(copies, seats)`.
        """
        masks = torch.from_numpy(self.view.masks()).float()
        actions = torch.distributions.Categorical(masks).sample().to(self.device)
        drawn = self._tensordict({}, {"action": actions})
        return drawn if tensordict is None else tensordict.update(drawn)

    def _set_seed(self, seed: int | None) -> None:
        """Store a seed for the next reset. Later resets continue the game's history."""
        self._given_seed = seed
        self._is_seed_due = seed is not None

    def _reset(self, tensordict: TensorDictBase | None, **_: Any) -> TensorDictBase:
        reset_mask = None if tensordict is None else tensordict.get("_reset", None)
        if reset_mask is not None and not reset_mask.all():
            raise UsageError("The copies are stepped as one batch. Reset all of them at once.")
        seeds = None
        if self._is_seed_due and self._given_seed is not None:
            seeds = [
                stream_keys([self._given_seed], f"{self._purpose}/{copy}").item()
                for copy in range(self.batch_size[0])
            ]
        self._is_seed_due = False
        self.view.reset(seeds)
        return self._step_output({})

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        self.view.require_running()
        # This waits for a step, because BenchMARL builds the evaluation environment even with
        # evaluation=False.
        if self._is_refused:
            raise evaluation_error(self.view.batch.game.name)
        actions = tensordict[GROUP, "action"][:, self.view.turn]
        rewards = torch.from_numpy(self.view.step(actions)).float()
        seat_rewards = rewards[:, None, None].repeat(1, len(self.view.seats), 1)
        return self._step_output({"reward": seat_rewards})

    def _step_output(self, grouped: dict[str, Any]) -> TensorDictBase:
        """Return the observations, state and done flags, with extra per-seat entries `grouped`."""
        view = self.view
        done = torch.full((self.batch_size[0], 1), view.is_done)
        shared = {"state": view.state(), "done": done, "terminated": done.clone()}
        per_seat = {"observation": view.observations(), "action_mask": view.masks()}
        return self._tensordict(shared, per_seat | grouped)

    def _tensordict(self, shared: dict[str, Any], grouped: dict[str, Any]) -> TensorDictBase:
        """Return a tensordict with `shared` at the top level and `grouped` under the group."""
        seats = TensorDict(grouped, [*self.batch_size, len(self.view.seats)], device=self.device)
        return TensorDict(shared | {GROUP: seats}, self.batch_size, device=self.device)
