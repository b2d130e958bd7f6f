"""The paper's section 3 in plain Python: slow, literal, and sharing no code with the kernels.

Where two choices are equal up to rounding, `pick` follows the one that the kernels made.
"""

import math
from collections import defaultdict


def adjacency(graph):
    offsets, neighbours, weights = (array.tolist() for array in graph.csr)
    return [
        {neighbours[entry]: weights[entry] if weights else 1 for entry in range(offsets[v], offsets[v + 1])}
        for v in range(graph.num_vertices)
    ]


def upper_bound(total, imbalance, k):
    return max(1, math.ceil(min(1 + imbalance, k) * total / k - 1e-9))


def pick(scores, chosen):
    best = max(scores, key=scores.get)
    return chosen if scores.get(chosen, -math.inf) >= scores[best] - 1e-9 else best


class Instance:
    def __init__(self, graph, k, vertex_imbalance, edge_imbalance, training=None):
        self.k, self.edge_imbalance = k, edge_imbalance
        self.adjacent = adjacency(graph)
        self.vertices = range(graph.num_vertices)
        self.d = [sum(row.values()) for row in self.adjacent]
        self.dimensions = [[1] * len(self.d), [degree + 1 for degree in self.d]]
        imbalances = [vertex_imbalance, edge_imbalance]
        if training is not None and any(training):
            self.dimensions.append([int(flag) for flag in training])
            imbalances.append(vertex_imbalance)
        self.bounds = [upper_bound(sum(w), e, k) for w, e in zip(self.dimensions, imbalances, strict=True)]

    def rho(self, members):
        return max(sum(w[u] for u in members) / U for w, U in zip(self.dimensions, self.bounds, strict=True))

    def loads_with(self, v, members):
        """(load, capacity) after adding v, in each dimension that it adds to."""
        pairs = zip(self.dimensions, self.bounds, strict=True)
        return [(sum(w[u] for u in members) + w[v], U) for w, U in pairs if w[v]]

    def fits(self, v, members, scale=1):
        return all(load <= U * scale for load, U in self.loads_with(v, members))


def clusters(instance, tolerance=0.05):
    """Capped CluStRE-Light+. Gains are modularity times m."""
    kappa, members, two_m = {}, defaultdict(set), sum(instance.d) or 1

    def gain(v, cluster):
        weight = sum(w for u, w in instance.adjacent[v].items() if u in members[cluster])
        return weight - instance.d[v] / two_m * sum(instance.d[u] for u in members[cluster])

    def visit(vertices):
        total, disturbed = 0, set()
        for v in vertices:
            own = kappa.get(v, v)
            members[own].discard(v)
            near = [kappa[u] for u, w in instance.adjacent[v].items() if u in kappa and w]
            best = max([own, *(c for c in near if instance.fits(v, members[c]))], key=lambda c: gain(v, c))
            total += gain(v, best) - gain(v, own)
            if v in kappa and best != own:
                disturbed.update(instance.adjacent[v])
            kappa[v] = best
            members[best].add(v)
        return total, sorted(disturbed)

    so_far, _ = visit(instance.vertices)
    added, active = visit(instance.vertices)
    while active:
        so_far += added
        added, active = visit(active)
        if added < tolerance * so_far:
            break
    return [kappa[v] for v in instance.vertices]


def largest_first(instance, kappa):
    volume = {c: sum(instance.d[v] for v in instance.vertices if kappa[v] == c) for c in sorted(set(kappa))}
    phi, loads = {}, [0] * instance.k
    for cluster in sorted(volume, key=volume.get, reverse=True):
        phi[cluster] = loads.index(min(loads))
        loads[phi[cluster]] += volume[cluster]
    return phi


def vertex_mode(instance, kernel_parts, gamma, tau, clustering):
    k, adjacent, d = instance.k, instance.adjacent, instance.d
    pi, parts = {}, [set() for _ in range(k)]
    if clustering:
        kappa = clusters(instance)
        phi = largest_first(instance, kappa)
        for v in instance.vertices:
            p = phi[kappa[v]]
            if all(phi[kappa[u]] == p for u in adjacent[v] if u in pi) and instance.fits(v, parts[p]):
                pi[v] = p
                parts[p].add(v)

    def present(u, p):
        return u in pi and (pi[u] == p or any(pi.get(w) == p for w in adjacent[u]))

    def score(v, p):
        e = sum(w for u, w in adjacent[v].items() if pi.get(u) == p)
        r1 = sum(not present(u, p) for u in adjacent[v])
        r2 = len({pi[u] for u in adjacent[v] if u in pi and pi[u] != p and not present(v, pi[u])})
        locality = e / d[v] if d[v] else 0
        return locality - instance.rho(parts[p]) ** (gamma - 1.1) - tau * (r1 + r2) / (d[v] + k)

    sigma_min = max(0.9, *map(instance.rho, parts))
    stream = [v for v in instance.vertices if v not in pi]
    for position, v in enumerate(stream):
        sigma = sigma_min + (1 - sigma_min) * math.sqrt(position / len(stream))
        scores = {p: score(v, p) for p in range(k) if instance.fits(v, parts[p], sigma)}
        if not scores:
            scores = {p: -max(load / U for load, U in instance.loads_with(v, parts[p])) for p in range(k)}
        pi[v] = pick(scores, kernel_parts[v])
        parts[pi[v]].add(v)
    return [pi[v] for v in instance.vertices]


def edge_mode(instance, kernel_parts, lambda_, epsilon, clustering):
    k, adjacent, d = instance.k, instance.adjacent, instance.d
    edges = [(u, v) for u in instance.vertices for v in adjacent[u] if u < v]
    chosen = dict(zip(edges, kernel_parts, strict=True))
    bound = upper_bound(sum(d) / 2, instance.edge_imbalance, k)
    pi, replicas, loads = {}, [set() for _ in range(k)], [0] * k

    def assign(u, v, p):
        pi[u, v] = p
        replicas[p].update((u, v))
        loads[p] += adjacent[u][v]

    if clustering:
        kappa = clusters(instance)
        phi = largest_first(instance, kappa)
        for u, v in edges:
            if kappa[u] == kappa[v] and loads[phi[kappa[u]]] + adjacent[u][v] <= bound:
                assign(u, v, phi[kappa[u]])

    def balance_terms(values):
        most = max(values)
        return [(most - value) / (epsilon + most - 1) if most else 0 for value in values]

    def affinity(u, v, p):
        return sum(2 - d[x] / (d[u] + d[v] or 1) for x in (u, v) if x in replicas[p])

    sigma_min = max(0.9, max(loads) / bound)
    stream = [edge for edge in edges if edge not in pi]
    for position, (u, v) in enumerate(stream):
        sigma = sigma_min + (1 - sigma_min) * math.sqrt(position / len(stream))
        b_edge, b_rep = balance_terms(loads), balance_terms([len(held) for held in replicas])
        feasible = [p for p in range(k) if loads[p] + adjacent[u][v] <= bound * sigma]
        scores = {p: affinity(u, v, p) + lambda_ * (b_edge[p] / 2 + b_rep[p] / 2) for p in feasible}
        assign(u, v, pick(scores or {p: -loads[p] for p in range(k)}, chosen[u, v]))
    return [pi[edge] for edge in edges]
