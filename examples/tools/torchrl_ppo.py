"""TorchRL's PPO in every seat of a three-player game. Needs `pip install torchrl`.

The leader plays at random at first, so that the followers learn a reply to all that it might do.
It also needs replies.py beside it, and the game file ../games/relay.toml.
"""

import sys
from pathlib import Path

import torch
from replies import print_replies
from tensordict import TensorDict
from tensordict.nn import TensorDictModule, TensorDictSequential
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import dag_env

ROUNDS = 128  # per batch
BATCHES = 30
RANDOM_BATCHES = 20  # the leader starts to learn after these

seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
torch.manual_seed(seed)
game = dag_env.load_game(Path(__file__).parents[1] / "games" / "relay.toml")
env = PettingZooWrapper(
    dag_env.env(game, max_cycles=ROUNDS),
    group_map={player: [player] for player in game.players},
    use_mask=True,  # marks whose turn it is
    seed=seed,
)

# Each player has its own actor, critic and PPO loss.
networks, actors, losses = {}, {}, {}
for player, actions in game.graph.action_counts.items():
    observation_key = (player, "observation")
    logits_key = (player, "logits")
    action_key = (player, "action")
    size = env.observation_spec[observation_key].shape[-1]
    networks[player] = MLP(size, actions, num_cells=[32])
    for weights in networks[player][-1].parameters():
        torch.nn.init.zeros_(weights)  # so that play begins uniformly random
    actors[player] = ProbabilisticActor(
        TensorDictModule(networks[player], [observation_key], [logits_key]),
        in_keys={"logits": logits_key},
        out_keys=[action_key],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic = TensorDictModule(MLP(size, 1, num_cells=[32]), [observation_key], [(player, "value")])
    losses[player] = ClipPPOLoss(actors[player], critic, entropy_coeff=0.01)
    losses[player].set_keys(
        action=action_key,
        value=(player, "value"),
        advantage=(player, "advantage"),
        value_target=(player, "return"),
    )
policy = TensorDictSequential(*actors.values())
optimizers = {
    player: torch.optim.Adam(loss.parameters(), lr=0.01) for player, loss in losses.items()
}


def turns_of(player: str, rollout: TensorDict) -> TensorDict:
    """Return a player's turns, each with the reward of its round as its return.

    The reward arrives on the last player's turn, so it must be credited to the earlier turns too.
    """
    turns = rollout[rollout[player, "mask"].squeeze(-1)].select(player)
    round_ends = rollout[game.players[-1], "mask"].squeeze(-1)
    turns[player, "return"] = rollout["next", player, "reward"][round_ends]
    return turns


# Collect a batch of rounds, then update each player on its own turns.
for batch in range(BATCHES):
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
        rollout = env.rollout(ROUNDS * len(game.players), policy)
    for player, loss in losses.items():
        if player == game.players[0] and batch < RANDOM_BATCHES:
            continue
        turns = turns_of(player, rollout)
        turns[player, "advantage"] = turns[player, "return"] - turns[player, "return"].mean()
        for _ in range(4):
            terms = loss(turns)
            optimizers[player].zero_grad()
            (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
            optimizers[player].step()
    print(f"batch {batch}: mean reward {turns[player, 'return'].mean():.3f}")

print_replies(
    game, lambda player, observation: int(networks[player](torch.tensor(observation)).argmax())
)
