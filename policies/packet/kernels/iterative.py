"""iSLIP, PIM and QPS-r, which build each slot's matching in rounds."""

import numpy as np

from fluidswitch_env.model.compiled import allocating_kernel, kernel

from .common import Ports, Slots, fill, finish_slot, observed


@kernel
def islip(slots: Slots, iterations: int, pointers: Ports, scratch: Ports) -> None:
    """Run iSLIP. `pointers` holds the outputs' grant pointers and the inputs' accept pointers.

    A port's turn is its number, plus n if it lies before the pointer. The lowest turn wins.
    """
    queues, matching, n = slots.queues, slots.matching, len(slots.matching)
    grant_from, accept_from = pointers[0], pointers[1]
    granted, accepted, taken = scratch[0], scratch[1], scratch[2]
    never = 2 * n
    fill(granted, never)  # each round leaves these two as it found them
    fill(accepted, never)
    fill(taken, -1)  # the latest slot in which each output was matched
    for slot in range(len(slots.arrivals)):
        fill(matching, n)
        for iteration in range(iterations):
            for i in range(n):
                if matching[i] == n:
                    row = queues[i * n : (i + 1) * n]
                    for j in range(n):
                        turn = i if i >= grant_from[j] else i + n
                        granted[j] = min(granted[j], turn if row[j] > 0 else never)
            grants = 0
            for j in range(n):
                # An output without a grant offers input 0 a turn that never comes: no branch.
                grant = (granted[j] < never) & (taken[j] < slot)
                to = np.uint64(grant * (granted[j] - n * (granted[j] >= n)))
                turn = j + n * (j < accept_from[to]) + never * (1 - grant)
                accepted[to] = min(accepted[to], turn)
                granted[j] = never
                grants += grant
            for i in range(n):
                if accepted[i] < never:
                    j = accepted[i] if accepted[i] < n else accepted[i] - n
                    matching[i], taken[j], accepted[i] = j, slot, never
                    grants -= 1
                    if iteration == 0:  # moving pointers in later rounds could starve a queue
                        grant_from[j] = i + 1 if i + 1 < n else 0
                        accept_from[i] = j + 1 if j + 1 < n else 0
            if grants == 0:  # none was turned down, so no free output has a request left
                break
        finish_slot(slots, slot)


@allocating_kernel
def pim(slots: Slots, iterations: int, random: np.random.Generator) -> None:
    queues, matching, n = slots.queues, slots.matching, len(slots.matching)
    requests, taken = np.empty(n, np.int64), np.empty(n, np.int64)
    grants, accepted = np.empty(n, np.int64), np.empty(n, np.int64)
    for slot in range(len(slots.arrivals)):
        fill(matching, n)
        fill(taken, 0)
        for _ in range(iterations):
            fill(grants, 0)
            for j in range(n):
                if taken[j]:
                    continue
                count = 0
                for i in range(n):
                    requests[count] = i
                    count += (matching[i] == n) & (queues[i * n + j] > 0)
                if count > 0:
                    i = requests[int(random.random() * count)]
                    grants[i] += 1
                    # The kth grant replaces the choice with chance 1/k, so all are equally likely.
                    if grants[i] == 1 or random.random() * grants[i] < 1:
                        accepted[i] = j
            turned_down = 0
            for i in range(n):
                if grants[i] > 0:
                    matching[i], taken[accepted[i]] = accepted[i], 1
                    turned_down += grants[i] - 1
            if turned_down == 0:
                break
        finish_slot(slots, slot)


@allocating_kernel
def qps(slots: Slots, iterations: int, random: np.random.Generator) -> None:
    queues, matching, n = slots.queues, slots.matching, len(slots.matching)
    taken, accepted, tied = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    longest, up_to = np.empty(n), np.empty((n, n))
    for slot in range(len(slots.arrivals)):
        for i in range(n):
            matching[i], taken[i], longest[i], backlog = n, 0, 0.0, 0.0
            for j in range(n):
                backlog += observed(queues[i * n + j])
                up_to[i, j] = backlog
        for _ in range(iterations):
            for i in range(n):
                if matching[i] < n or up_to[i, n - 1] <= 0:
                    continue
                packet, j = random.random() * up_to[i, n - 1], 0
                for output in range(n - 1):
                    j += up_to[i, output] <= packet
                length = observed(queues[i * n + j])
                if taken[j] or length < longest[j]:
                    continue
                tied[j] = tied[j] + 1 if length == longest[j] else 1
                if tied[j] == 1 or random.random() * tied[j] < 1:
                    accepted[j], longest[j] = i, length
            for j in range(n):
                if longest[j] > 0:
                    matching[accepted[j]], taken[j] = j, 1
        finish_slot(slots, slot)
