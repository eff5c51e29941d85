import dataclasses
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import agents
import dag_env
from agents.engine.compiled import Block, CompiledEngine
from agents.engine.recording import Horizon
from agents.rules import kernel
from agents.teams.catalogue import plan_team
from agents.teams.structure import Structure
from dag_env import Game, Term, UsageError
from tests.helpers import TEAMS, table_games
from tests.helpers.engines import assert_same_actions, block
from tests.helpers.games import many_parents


@pytest.mark.parametrize("name", TEAMS)
@pytest.mark.parametrize("game", ["taxation", "seven-player", "alternating", "0101-chain"])
def test_the_engine_and_the_environment_give_the_same_actions(game, name):
    assert_same_actions(dag_env.load_game(game), name, 400)


@given(table_games(), st.sampled_from(TEAMS))
def test_they_do_on_any_game(drawn, name):
    assert_same_actions(drawn[0], name, 50)


@pytest.mark.parametrize(("parents", "actions"), [(9, 2), (40, 2), (130, 2), (30, 5)])
def test_they_do_with_hashed_contexts(parents, actions):
    game = many_parents(parents, actions)
    assert_same_actions(game, "tsallis-inf", 200)
    assert_same_actions(game, "hierarchical-ucb", 60)


def test_hashed_contexts_are_found_again():
    players = {f"p{i}": {"actions": 2 if i in (0, 69) else 1} for i in range(70)}
    players |= {f"q{i}": {"actions": 1000} for i in range(8)}
    players["last"] = {"actions": 3, "observes": list(players)}
    game = Game(
        players, [Term([f"q{i}"], np.eye(1000)[7]) for i in range(8)] + [Term(["last"], [0, 1, 0])]
    )
    assert_same_actions(game, "ucb", 1300, range(2))  # after its first sweep, UCB repeats itself


def test_they_do_on_a_chain_of_a_thousand():
    assert_same_actions(dag_env.load_game("0101-chain", players=1000), "tsallis-inf", 10)


@pytest.mark.parametrize("name", ["tsallis-inf", "exp3", "centralized", "optimistic-tsallis-inf"])
def test_a_seed_is_the_same_to_the_bit_in_any_block(name):
    def seed_7(first, count, **options):
        team = agents.compare("taxation", [name], 3000, count, seed=first, **options)[name]
        parts = [team.regret, team.reward, team.final_actions, team.action_counts["worker_3"]]
        return [part[7 - first] for part in [*parts, *team.readings.values()]]

    alone = seed_7(7, 1)
    np.testing.assert_equal(seed_7(0, 64, workers=1), alone)
    np.testing.assert_equal(seed_7(5, 21, workers=3), alone)
    np.testing.assert_equal(seed_7(7, 1, engine="environment"), alone)


@pytest.mark.parametrize("wrong", [-1, 3])
def test_a_factored_teams_action_is_checked(wrong):
    @kernel
    def choose(state, policy, work, parameters, keys, turn, action):
        policy[1, 1] = wrong if turn == 5 else 2

    game = dag_env.load_game("climbing")
    plan = plan_team("factored-tsallis-inf", {}, Structure.of(game))
    rule = dataclasses.replace(plan.rule, choose=choose)
    running = Block(dataclasses.replace(plan, rule=rule), game, [0, 1], Horizon(np.array([9])))
    running.play(4)
    with pytest.raises(UsageError, match=f"action {wrong} is out of range for 'follower'"):
        running.play(9)


@pytest.mark.parametrize(("actions", "widest"), [(3, 64), (1000, 8)])
def test_a_block_is_narrower_where_the_jammers_state_is_large(actions, widest):
    players = {name: {"actions": actions} for name in "ab"}
    tables = Game(players, Term(["a", "b"], np.full((actions, actions), 0.5)))
    game = dag_env.load_game(tables, jam=0.5)
    engine = CompiledEngine(plan_team("independent-ucb", {}, Structure.of(game)))
    assert len(engine.split_seeds(tables, range(64), 100, workers=1)) == 1
    # 32 bytes for each of a million cells, in 256 MiB.
    assert set(map(len, engine.split_seeds(game, range(64), 100, workers=1))) == {widest}


def test_memory_follows_the_contexts_seen():
    running = block(many_parents(40), "tsallis-inf", [0])
    for rounds in (1000, 4000):
        running.play(rounds)
        assert running._contexts.pool.nbytes + running._contexts.table.nbytes < 300 * rounds


@pytest.mark.parametrize(
    ("team", "engine", "rounds"),
    [
        ("tsallis-inf", "compiled", 3000),
        ("tsallis-inf", "environment", 100),
        ("factored-thompson", "compiled", 3000),
    ],
)
def test_memory_does_not_grow_with_the_rounds(team, engine, rounds):
    def peak(horizon):
        tracemalloc.start()
        agents.compare("climbing", [team], horizon, 1, engine=engine)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)
    # Twenty more checkpoints, not a byte a round. One try can include another thread's allocations.
    assert any(peak(100 * rounds) - peak(rounds) < 100_000 for _ in range(3))
