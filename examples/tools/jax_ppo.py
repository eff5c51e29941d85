"""PPO in JAX, written for one seed and mapped over all of them with `vmap`. Needs jax and optax.

Each player has its own actor-critic network. The functions below know nothing of other seeds, so
the seeds cannot affect each other. `JaxPPO` maps them over axis 0, and compiles them.
"""

import functools

import jax
import jax.numpy as jnp
import optax

import agents
import dag_env


def initial_weights(key, inputs, hidden, actions):
    first, second = jax.random.split(key)
    return {
        "hidden": jax.random.normal(first, (inputs, hidden)) * (2 / inputs) ** 0.5,
        "output": jax.random.normal(second, (hidden, actions + 1)) * 0.01,  # near-uniform play
        "bias": jnp.zeros(actions + 1),
    }


def evaluate(weights, observations):
    """Return the log-policy, (rounds, actions), and the values, (rounds,)."""
    outputs = jax.nn.relu(observations @ weights["hidden"]) @ weights["output"] + weights["bias"]
    return jax.nn.log_softmax(outputs[:, :-1]), outputs[:, -1]


def sample(weights, key, observations):
    """Return an action for each round, and the next random key."""
    key, own = jax.random.split(key)
    return jax.random.categorical(own, evaluate(weights, observations)[0]), key


def update(optimizer, entropy_weight, weights, state, observations, actions, rewards):
    """Take four gradient steps of PPO on one player's rollout."""
    old_log_policy, old_values = evaluate(weights, observations)
    advantages = rewards - old_values
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-5)

    def loss(weights):
        log_policy, values = evaluate(weights, observations)
        ratios = jnp.exp((log_policy - old_log_policy)[jnp.arange(len(actions)), actions])
        gain = jnp.minimum(ratios * advantages, ratios.clip(0.8, 1.2) * advantages)
        entropy = -(jnp.exp(log_policy) * log_policy).sum(axis=1)
        return (0.5 * (values - rewards) ** 2 - gain - entropy_weight * entropy).mean()

    for _ in range(4):
        steps, state = optimizer.update(jax.grad(loss)(weights), state)
        weights = optax.apply_updates(weights, steps)
    return weights, state


class JaxPPO(agents.TeamLearner):
    observation = "one-hot"

    def __init__(self, game, seeds, lr=0.03, hidden=16, entropy=0.03):
        optimizer = optax.adam(lr, eps=1e-5)
        self.sample = jax.jit(jax.vmap(sample))
        self.update = jax.jit(jax.vmap(functools.partial(update, optimizer, entropy)))
        self.weights, self.states, self.keys = {}, {}, {}
        env = dag_env.env(game)
        for player, actions in game.graph.action_counts.items():
            numbers = dag_env.Streams(seeds, player).integers(2**31, size=2)
            first, self.keys[player] = jax.vmap(jax.vmap(jax.random.key))(numbers.T)
            (inputs,) = env.observation_space(player).shape
            build = functools.partial(
                initial_weights, inputs=inputs, hidden=hidden, actions=actions
            )
            self.weights[player] = jax.vmap(build)(first)
            self.states[player] = jax.vmap(optimizer.init)(self.weights[player])

    def act(self, player, observations):
        own = self.weights[player], self.keys[player]
        actions, self.keys[player] = self.sample(*own, observations)
        return actions

    def learn(self, rollout):
        for player, actions in rollout.actions.items():
            played = rollout.observations[player], actions, rollout.rewards
            own = self.weights[player], self.states[player]
            self.weights[player], self.states[player] = self.update(*own, *played)

    def strategy(self, player, observations):
        return jnp.exp(jax.vmap(evaluate)(self.weights[player], observations)[0])


if __name__ == "__main__":
    print(agents.compare("taxation", [JaxPPO, "tsallis-inf", "random"], rounds=20_000, seeds=32))
