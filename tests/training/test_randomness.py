"""There is no GPU to test on, so torch.cuda's generator is replaced by one on the CPU."""

from contextlib import nullcontext
from copy import deepcopy

import pytest
import torch
from catalogue import plan, problem

from tfi_cli.progress import Observer
from tfi_cli.training import trainer
from tfi_cli.training.phase import Epoch
from tfi_cli.training.randomness import Generators

GPU = torch.device("cuda:1")


@pytest.fixture
def gpu(monkeypatch):
    generators = {GPU: torch.Generator()}
    monkeypatch.setattr(torch.cuda, "device", lambda device: nullcontext(generators[device]))
    monkeypatch.setattr(torch.cuda, "manual_seed", generators[GPU].manual_seed)
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: generators[device].get_state())
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda state, device: generators[device].set_state(state))
    monkeypatch.setattr(trainer, "Generators", lambda _: Generators(GPU))
    return generators[GPU]


def test_the_gpus_generator_is_seeded_and_resumed(gpu):
    built, states = plan(problem(), preset="paper", sampler={"points": 20}), []

    class Drawing(Observer):
        epochs = 4

        def epoch(self, objective, state, generator):
            self.draws.append(float(torch.rand((), generator=gpu)))
            return Epoch(objective(), objective.weights)

        def checkpoint(self, state):
            states.append(deepcopy(state()))

    def draws(seed, state=None):
        phase = Drawing()
        phase.draws, training = [], trainer.Trainer(built.recipe.objective(built.problem), [phase], seed, phase)
        if state:
            training.resume(state)
        training.run()
        return phase.draws

    whole = draws(0)
    assert draws(0) == whole != draws(1)
    assert draws(0, states[1]) == whole[2:]
    del states[1]["cuda_random"]  # as in a checkpoint from the CPU
    assert draws(0, states[1]) == whole[:2]


def test_the_callers_generators_are_given_back(gpu):
    before = gpu.get_state(), torch.get_rng_state()
    with Generators(GPU).borrowed():
        Generators(GPU).seed(5)
    assert gpu.get_state().equal(before[0]) and torch.get_rng_state().equal(before[1])
