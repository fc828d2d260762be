"""The evolutionary search of D'Alessio et al.: mutation by swaps, no crossover, and the fittest survive."""

import numpy as np

from napari_mfish._core.arrays import Ints
from napari_mfish._design.search.search import Search

_MUTATION_RATE = 0.05  # for each gene of each child
_WATCHED = 5  # the population's rates and chi are averaged over this many members, spread evenly by fitness


def evolve(search: Search, size: int) -> None:
    """Evolves `size` random assignments. Each generation, every member has one child."""
    population = [_shuffled(search) for _ in range(size)]
    costs = _costs(search, population)
    try:
        while True:
            fittest = np.argsort(costs, kind="stable")[:size]
            population = [population[index] for index in fittest]
            costs = [costs[index] for index in fittest]
            watched = ((np.arange(_WATCHED) + 0.5) * len(population) / _WATCHED).astype(int)
            finished = search.done >= 1
            search.record([population[index] for index in watched], always=finished)
            if finished:
                return
            children = [_mutated(search, parent) for parent in population]
            costs += _costs(search, children)
            population += children
            search.steps += 1
    finally:
        search.offer(population[int(np.argmin(costs))])


def _costs(search: Search, members: list[Ints]) -> list[float]:
    """The cost of the first member, and of as many more as the budget allows."""
    costs = []
    for member in members:
        costs.append(search.quick.cost(member))
        search.progress(search.done, "Searching")
        if search.done >= 1:
            break
    return costs


def _shuffled(search: Search) -> Ints:
    word_of = np.arange(len(search.best))
    word_of[search.movable] = search.rng.permutation(search.movable)
    return word_of


def _mutated(search: Search, parent: Ints) -> Ints:
    child = parent.copy()
    genes = search.movable[search.quick.panel.is_gene[search.movable]]
    for gene in genes[search.rng.random(len(genes)) < _MUTATION_RATE]:
        other = search.movable[search.rng.integers(len(search.movable))]
        child[[gene, other]] = child[[other, gene]]
    return child
