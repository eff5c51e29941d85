"""The peer of `batched-ippo`: IPPO and its game, compiled end to end in JAX.

Like ours, it has an actor and a critic for each player, with one hidden layer of 16 units, rollouts
of 64 rounds and two epochs. It plays steady games of Bernoulli tables.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

HIDDEN, EVERY, EPOCHS, CLIP, ENTROPY = 16, 64, 2, 0.2, 0.03


def network(key, inputs, ones, outputs):
    first, second = jax.random.split(key)
    return (
        jax.random.normal(first, (HIDDEN, inputs)) * (2 / ones) ** 0.5,
        jax.random.normal(second, (outputs, HIDDEN)) * 0.01 / HIDDEN**0.5,
        jnp.zeros((outputs, 1)),
    )


def forward(weights, inputs):
    return weights[1] @ jax.nn.relu(weights[0] @ inputs) + weights[2]


def trainer(game, updates):
    """Return `train(key)`, which gives each rollout's mean reward."""
    graph, terms = game.graph, game.reward.terms()
    sizes, adam = graph.action_counts, optax.adam(0.05, eps=1e-5)
    shares = np.array([term.weight for term in terms]) / sum(term.weight for term in terms)
    tables = [np.interp(term.means, term.range or (0, 1), (0, 1)) for term in terms]

    def loss(weights, batch, rewards):
        total = 0
        for (actor, critic), (inputs, played, old, advantages) in zip(weights, batch, strict=True):
            log_policy = jax.nn.log_softmax(forward(actor, inputs), axis=0)
            ratios = jnp.exp((log_policy * played).sum(0) - old)
            total -= jnp.minimum(
                ratios * advantages, ratios.clip(1 - CLIP, 1 + CLIP) * advantages
            ).mean()
            total += ENTROPY * (jnp.exp(log_policy) * log_policy).sum(0).mean()
            total += jnp.square(forward(critic, inputs)[0] - rewards).mean()
        return total

    def update(state, key):
        draws = jax.random.uniform(key, (len(sizes) + len(terms), EVERY))
        actions, batch, rewards = {}, [], 0
        for draw, player, (actor, critic) in zip(draws, game.players, state[0], strict=False):
            seen = [jax.nn.one_hot(actions[p], sizes[p], axis=0) for p in graph.parents[player]]
            inputs = jnp.vstack([jnp.ones((1, EVERY)), *seen])
            log_policy = jax.nn.log_softmax(forward(actor, inputs), axis=0)
            actions[player] = (jnp.exp(log_policy).cumsum(0)[:-1] < draw).sum(0)
            played = jax.nn.one_hot(actions[player], sizes[player], axis=0)
            batch.append([inputs, played, (log_policy * played).sum(0), forward(critic, inputs)[0]])
        for draw, term, table, share in zip(
            draws[len(sizes) :], terms, tables, shares, strict=True
        ):
            rewards += share * (draw < jnp.array(table)[tuple(actions[p] for p in term.players)])
        for own in batch:
            errors = rewards - own[3]
            own[3] = (errors - errors.mean()) / (errors.std() + 1e-5)

        def epoch(state, _):
            change, moments = adam.update(jax.grad(loss)(state[0], batch, rewards), state[1])
            return (optax.apply_updates(state[0], change), moments), None

        return jax.lax.scan(epoch, state, None, EPOCHS)[0], rewards.mean()

    def train(key):
        *keys, last = jax.random.split(key, 2 * len(sizes) + 1)
        weights = [
            [
                network(keys.pop(), 1 + sum(graph.sizes(seen)), 1 + len(seen), n)
                for n in (sizes[player], 1)
            ]
            for player, seen in graph.parents.items()
        ]
        return jax.lax.scan(update, (weights, adam.init(weights)), jax.random.split(last, updates))[
            1
        ]

    return train


def compiled(game, seeds, updates):
    """Compile the training of some seeds, and return a function that runs it."""
    keys = jax.random.split(jax.random.PRNGKey(0), seeds)
    program = jax.jit(jax.vmap(trainer(game, updates))).lower(keys).compile()
    return lambda: np.asarray(program(keys))
