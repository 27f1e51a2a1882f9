"""Problems with discrete data and discrete latent states."""

import numpy as np
from scipy.special import gammaln, xlogy

from .problem import Problem, shares


def hidden_markov(seed):
    """Baum and Welch's EM for a series of Poisson counts with three hidden states (15)."""
    rng, length, states = np.random.default_rng(seed), 120, [0]
    for _ in range(length - 1):
        states.append(rng.choice(3, p=0.1 + 0.7 * np.eye(3)[states[-1]]))
    counts = rng.poisson(np.array([2.0, 3.5, 6.0])[states])[:, None]
    constants = gammaln(counts + 1)

    def forward(theta):
        emissions = np.exp(xlogy(counts, theta["means"]) - theta["means"] - constants)
        moves = theta["transitions"] * emissions[1:, None, :]
        # So short a series cannot underflow at any θ worth having, and needs no rescaling.
        alphas = [theta["initial"] * emissions[0]]
        for move in moves:
            alphas.append(alphas[-1].dot(move))
        return emissions, moves, np.array(alphas)

    def smooth(theta):
        """The partials of ℓ in the initial and transition probabilities, and each state's."""
        emissions, moves, alphas = forward(theta)
        betas = [np.ones(3) / alphas[-1].sum()]
        for move in moves[::-1]:
            betas.append(move.dot(betas[-1]))
        betas = np.array(betas[::-1])
        return emissions[0] * betas[0], alphas[:-1].T @ (emissions * betas)[1:], alphas * betas

    def update(theta):
        _, partials, members = smooth(theta)
        return {
            "initial": shares(members[0]),
            "transitions": shares(theta["transitions"] * partials),
            "means": shares(members.T) @ counts[:, 0],
        }

    def loglik(theta):
        return np.log(forward(theta)[2][-1].sum())

    def score(theta):
        initial, transitions, members = smooth(theta)
        means = (members * (counts / theta["means"] - 1)).sum(axis=0)
        return {"initial": initial, "transitions": transitions, "means": means}

    def start(rng):
        return {
            "initial": rng.dirichlet([5] * 3),
            "transitions": shares(rng.uniform(0.5, 1.5, (3, 3)) + 3 * np.eye(3)),
            "means": np.sort(rng.uniform(1, 8, 3)),
        }

    constraints = {"initial": "simplex", "transitions": "simplex", "means": "positive"}
    return Problem(update, loglik, score, start, constraints)


def latent_classes(seed):
    """Goodman's (1974) EM for three classes behind seven yes-or-no items (24)."""
    rng, rows, items = np.random.default_rng(seed), 1000, 7
    truth = np.array([[0.25], [0.5], [0.75]]) + rng.uniform(-0.2, 0.2, (3, items))
    answers = rng.random((rows, items)) < truth[rng.choice(3, rows, p=[0.4, 0.35, 0.25])]
    patterns, counts = np.unique(answers, axis=0, return_counts=True)

    def factors(theta):
        return np.where(patterns[:, None], theta["chances"], 1 - theta["chances"])

    def update(theta):
        members = counts * shares(theta["weights"] * factors(theta).prod(axis=2)).T
        yes, no = members @ patterns, members @ ~patterns
        return {"weights": members.sum(axis=1) / rows, "chances": yes / (yes + no)}

    def loglik(theta):
        return counts @ np.log(factors(theta).prod(axis=2) @ theta["weights"])

    def score(theta):
        each = factors(theta)
        pull = counts / (each.prod(axis=2) @ theta["weights"])
        others = np.where(np.eye(items, dtype=bool), 1, each[:, :, None]).prod(axis=3)
        chances = np.einsum("n,nkj,nj,k->kj", pull, others, 2.0 * patterns - 1, theta["weights"])
        return {"weights": pull @ each.prod(axis=2), "chances": chances}

    def start(rng):
        return {"weights": rng.dirichlet([5] * 3), "chances": rng.uniform(0.2, 0.8, (3, items))}

    return Problem(update, loglik, score, start, {"weights": "simplex", "chances": "probability"})


def admixture(seed):
    """The EM of Tang et al. (2005) for 40 people, 650 markers and three populations (2,070)."""
    rng, people, markers = np.random.default_rng(seed), 40, 650
    ancestral = rng.uniform(0.2, 0.8, markers)
    truth = rng.beta(5 * ancestral, 5 * (1 - ancestral), (3, markers))
    genotypes = rng.binomial(2, rng.dirichlet([0.5] * 3, people) @ truth)
    # The copies of each allele, side by side. A place with none has no part in ℓ.
    copies = np.hstack([genotypes, 2 - genotypes]).astype(float)
    absent = (copies == 0).astype(float)

    def chances(theta):
        frequencies = np.hstack([theta["frequencies"], 1 - theta["frequencies"]])
        return frequencies, theta["ancestry"] @ frequencies + absent

    def partials(theta):
        frequencies, fitted = chances(theta)
        ratios = copies / fitted
        return ratios @ frequencies.T, *np.hsplit(theta["ancestry"].T @ ratios, 2)

    def update(theta):
        ancestry, first, second = partials(theta)
        first, second = first * theta["frequencies"], second * (1 - theta["frequencies"])
        return {
            "ancestry": shares(theta["ancestry"] * ancestry),
            "frequencies": first / (first + second),
        }

    def loglik(theta):
        return np.vdot(copies, np.log(chances(theta)[1]))

    def score(theta):
        ancestry, first, second = partials(theta)
        return {"ancestry": ancestry, "frequencies": first - second}

    def start(rng):
        return {
            "ancestry": rng.dirichlet([5] * 3, people),
            "frequencies": rng.uniform(0.2, 0.8, (3, markers)),
        }

    constraints = {"ancestry": "simplex", "frequencies": "probability"}
    return Problem(update, loglik, score, start, constraints)
