"""How a budget is spent: a glance, a pilot, and then rounds of annealing that grow in length.

A round uses its replicas in one of two ways. Where parts of a state can be improved apart from each other, as on a
lattice, they run independently and the host recombines them. Elsewhere they compete: the worst are replaced again
and again by copies of the best. The search recombines for as long as that pays.
"""

import numpy as np

from oeim import bits
from oeim.ising import Ising
from oeim.optimize import cooling, moves
from oeim.optimize.cooling import Curve
from oeim.optimize.moves import Spins
from oeim.optimize.search import Search

_GLANCE = 8  # these count sweeps
_PILOT_LEAST, _PILOT_MOST = 32, 256
_STAGE = 64
_LONGEST_ROUND = 50  # for each spin: beyond that, fresh starts find more
_PILOT_SHARE = 0.1
_GROWTH = 5  # from round to round, so that the last has most of the budget
_MOST_STAGES = 32
_REPLACED = 3 / 16  # of the competing replicas, after each stage
_PARENTS = 4
_BLOCK_SHARE = 0.3  # of a round that recombines
_WORTHWHILE = 2.0  # the gain from recombining, in standard deviations of the replicas' energies


def explore(search: Search) -> None:
    """Spend the budget, unless `Finished` is raised first."""
    budget, problem = search.budget, search.problem
    curve = cooling.guessed(problem)
    _warm_up(search, curve)
    if budget.left < budget.price:
        return
    glance = search.run(problem, curve, max(1, min(_GLANCE, int(budget.left / budget.price / 16))))
    search.offer(glance.spins[np.argmin(glance.energies), 0])
    recombine = search.refine and search.replicas >= _PARENTS
    began = budget.spent
    if pilot := _pilot(search):
        states, measured = pilot
        curve = curve if measured is None else measured
        recombine = recombine and _recombine(search, states[: 3 * _PARENTS], 1.5 * budget.spent - began / 2)
    length = _PILOT_MOST * budget.price
    if recombine:  # a short round comes first, to show whether it pays
        length = min(length, budget.left / _GROWTH**2)
    while (left := budget.left - (3 if recombine else 1) * search.host_price) >= budget.price:
        last = max(length, _GLANCE * budget.price)
        length = min(left, _LONGEST_ROUND * (problem.n_spins + 10) * budget.price)
        while length > (_GROWTH + 1) * last:
            length /= _GROWTH
        end = budget.spent + (left if left < 1.5 * length else length)
        if recombine:
            states = _anneal(search, problem, curve, end - _BLOCK_SHARE * length)
            recombine = _recombine(search, states, end)
        else:
            search.offer(_anneal(search, problem, curve, end, compete=True)[0])


def _warm_up(search: Search, curve: Curve) -> None:
    """Have every kernel compiled, and a first state in hand."""
    spins = search.run(search.problem, curve, 1).spins[0, 0]
    if search.refine:
        moves.crossed(search.problem, spins, spins)
    search.offer(spins)
    search.budget.warmed_up()


def _pilot(search: Search) -> tuple[Spins, Curve | None] | None:
    """Cool through every temperature that could matter, and see which did. None if the budget is too small."""
    budget, replicas = search.budget, max(search.replicas, 2)
    affordable = _PILOT_SHARE * budget.left / budget.price * search.replicas / replicas
    if affordable < _PILOT_LEAST / 3:
        return None
    thin = max(1, int(min(affordable, _PILOT_MOST)) // _PILOT_LEAST)
    temperatures = np.geomspace(*cooling.widest(search.problem), _PILOT_LEAST)
    pilot = search.run(search.problem, temperatures, thin * _PILOT_LEAST, thin=thin, replicas=replicas)
    final = pilot.window(_PILOT_LEAST - 1, _PILOT_LEAST)
    states = final.spins[np.argsort(final.energies[:, 0], kind="stable"), 0]
    search.offer(states[0])
    return states, cooling.measured(pilot, temperatures)


def _anneal(search: Search, problem: Ising, curve: Curve, end: float, compete: bool = False) -> Spins:
    """Cool fresh replicas until the budget stands at `end`. Returns their (replicas, N) states, the best first.

    Each stage is sized when it begins, so the round ends on time even if the machine's speed changes.
    """
    budget, share = search.budget, search.share(problem)
    sweeps = (end - budget.spent) / (budget.price * share)
    stages = int(np.clip(sweeps * share // _STAGE, 1 if sweeps * share < 16 else 3, _MOST_STAGES))
    states, replaced = None, int(search.replicas * _REPLACED) if compete else 0
    for stage in range(stages):
        if states is not None and replaced:
            states[-replaced:] = states[:replaced]
        sweeps = max(1, int((end - budget.spent) / (stages - stage) / (budget.price * share)))
        part = cooling.section(curve, stage / stages, (stage + 1) / stages)
        # The mean of several energies ranks a replica by its valley, and less by its thermal noise.
        thin = max(sweeps // 8, min(sweeps, 8)) if replaced else None
        run = search.run(problem, part, sweeps, thin=thin, initial=states)
        energies = run.energies
        if problem is search.problem and energies.min() < search.energy and stage < stages - 1:
            lowest = run.packed[np.unravel_index(energies.argmin(), energies.shape)]
            search.offer(bits.unpack(lowest, problem.n_spins), as_it_is=True)
        order = np.argsort(energies.mean(axis=1) if stage < stages - 1 else energies[:, -1], kind="stable")
        states = bits.unpack(run.packed[order, -1], problem.n_spins)
    assert states is not None
    return states


def _recombine(search: Search, states: Spins, end: float) -> bool:
    """Anneal the blocks in which the best state differs from a few others at a time. Returns whether that paid.

    The first few are tried even if that runs past `end`, so that a short round still gives a fair answer.
    """
    budget, problem = search.budget, search.problem
    child = moves.descended(problem, states[0])
    before, spread = problem.energy(child), problem.energy(states).std()
    groups = np.array_split(states[1:], -(-len(states) // _PARENTS))
    try:
        for done, others in enumerate(groups):
            if budget.left < budget.price + 2 * search.host_price or (done and budget.spent + search.host_price >= end):
                break
            blocks, block = moves.contracted(problem, np.vstack([child, others]))
            price = search.share(blocks) * budget.price
            length = max((end - budget.spent) / (len(groups) - done), _STAGE * price)
            length = min(length, _LONGEST_ROUND * blocks.n_spins * price, budget.left - budget.price / 2)
            flips = np.ones(blocks.n_spins, np.int8)
            for state in _anneal(search, blocks, cooling.guessed(blocks), budget.spent + length):
                flips = moves.crossed(blocks, flips, state)
            child = moves.descended(problem, child * flips[block])
    except BaseException:
        search.keep(child)
        raise
    search.offer(child)
    return bool(before - problem.energy(child) > _WORTHWHILE * spread)
