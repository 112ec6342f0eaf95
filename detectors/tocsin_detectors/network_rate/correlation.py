"""How totals move together, and the direct test (Q) that allows for it.

Totals that count the same edge are correlated as in A diag(b) A'. Real traffic also rises and
falls as a whole. A small network adds what its history shows beyond those two.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tocsin_detectors.arrays import Floats, Ints
from tocsin_detectors.contract import Model
from tocsin_detectors.network_rate.totals import Sparse
from tocsin_detectors.network_rate.tracking import CLIP

_MOST_DENSE = 256  # totals: beyond this a dense matrix costs too much to learn, store and apply
# Scores are not linear in the counts, so exact sums hold only roughly among them. This much of
# each total's variance is its own, which also lets conjugate gradients converge in a few steps.
_DENSE_RIDGE, _SPARSE_RIDGE = 0.03, 0.15
_LEAK = 5.0  # noise that leaks into one direction has a longer tail than its mean suggests
_GRADIENT_STEPS = 10
_BLOCK = 32  # bins solved together, which keeps the work in the cache
_FOLDS = 5
_BLENDS = (0.0, 0.2, 0.5, 0.8, 0.95)  # candidate weights of the history against the structure


@dataclass(frozen=True)
class Correlation:
    """Either a dense matrix and its inverse, or links links' + diag(own) + common common'."""

    arrays: Model

    @cached_property
    def _links(self) -> Sparse:
        parts = tuple(self.arrays[f"link_{part}"] for part in ("data", "indices", "indptr"))
        edges = int(parts[1].max(initial=0)) + 1
        return sparse.csr_array(parts, shape=(len(self.arrays["own"]), edges))

    def among(self, chosen: Ints) -> Floats:
        if "correlation" in self.arrays:
            return np.asarray(self.arrays["correlation"][np.ix_(chosen, chosen)])
        links, common = self._links[chosen], self.arrays["common"][chosen]
        rest = np.diag(self.arrays["own"][chosen]) + np.outer(common, common)
        return np.asarray((links @ links.T).toarray() + rest)

    def staleness(self, levels: Floats) -> float:
        """By what factor Q may be too large, now that the totals are in other proportions.

        The sums that tie the scores together have turned, and noise leaks into where they were.
        """
        fitted = self.arrays["proportions"]
        aligned = np.sqrt(levels * fitted).sum() ** 2 / max(levels.sum(), 1e-300)
        ridge = _DENSE_RIDGE if "correlation" in self.arrays else _SPARSE_RIDGE
        return float(1 + _LEAK * max(fitted.sum() - aligned, 0) / ridge / len(levels))

    def distances(self, scores: Floats) -> Floats:
        """Q for each row of scores, over the totals that it has."""
        missing = np.isnan(scores)
        filled = np.where(missing, 0.0, scores)
        if "correlation" not in self.arrays:
            blocks = (slice(at, at + _BLOCK) for at in range(0, len(scores), _BLOCK))
            return np.concatenate([self._descend(filled[at].T, ~missing[at].T) for at in blocks])
        precision = self.arrays["precision"]
        pulls = filled @ precision
        distances: Floats = (pulls * filled).sum(axis=1)
        for at in np.flatnonzero(missing.any(axis=1) & filled.any(axis=1)):
            gone, kept = np.flatnonzero(missing[at]), np.flatnonzero(~missing[at])
            if len(kept) < len(gone):
                matrix, present = self.arrays["correlation"][kept][:, kept], filled[at, kept]
                distances[at] = present @ np.linalg.solve(matrix, present)
            else:  # The same by a Schur complement, which is the smaller system here.
                pull = pulls[at, gone]
                distances[at] -= pull @ np.linalg.solve(precision[gone][:, gone], pull)
        return np.maximum(distances, 0)

    def variance(self, weights: Floats) -> float:
        """Of the scores' sum with these weights."""
        arrays = self.arrays
        if "correlation" in arrays:
            return float(np.einsum("i,ij,j", weights, arrays["correlation"], weights))
        own, common = (arrays["own"] * weights**2).sum(), (arrays["common"] * weights).sum()
        return float(((weights @ self._links) ** 2).sum() + own + common**2)

    def _descend(self, scores: Floats, present: Floats) -> Floats:
        """Conjugate gradients on each column. The cost grows with the edges, not their square."""
        links, own, common = self._links, self.arrays["own"][:, None], self.arrays["common"]
        shared = links.T
        residual = np.array(scores, order="C")
        direction, distances = residual.copy(), np.zeros(scores.shape[1])
        size = np.einsum("ij,ij->j", residual, residual)
        for _ in range(_GRADIENT_STEPS):
            image = links @ (shared @ direction) + own * direction
            image += np.outer(common, np.einsum("i,ij->j", common, direction))
            image *= present
            step = size / np.maximum(np.einsum("ij,ij->j", direction, image), 1e-300)
            distances += step * size
            residual -= step * image
            size, before = np.einsum("ij,ij->j", residual, residual), size
            direction = residual + size / np.maximum(before, 1e-300) * direction
        return distances


def fit_correlation(
    incidence: Sparse, rates: Floats, means: Floats, loading: Floats, scores: Floats
) -> tuple[Correlation, Floats]:
    """The correlation, and Q for the history's FAST and SLOW scores as fitted on other bins.

    `loading` is each total's mean over its standard deviation: how much a common swing moves it.
    """
    _, bins, totals = scores.shape
    clipped = np.clip(np.nan_to_num(scores[0]), -CLIP, CLIP)
    ridge = _DENSE_RIDGE if totals <= _MOST_DENSE else _SPARSE_RIDGE
    spread = np.sqrt(np.maximum(np.maximum(incidence @ rates, means), 1e-300))
    links = sparse.diags_array(1 / spread) @ incidence @ sparse.diags_array(np.sqrt(rates))
    common = _common_swing(links, loading, clipped)
    links = sparse.csr_array(sparse.diags_array(np.sqrt((1 - ridge) * (1 - common**2))) @ links)
    links.sort_indices()
    own = 1 - common**2 - links.multiply(links).sum(axis=1)
    parts = {f"link_{part}": getattr(links, part) for part in ("data", "indices", "indptr")}
    structure = Correlation({**parts, "own": own, "common": common})
    if totals > _MOST_DENSE:
        return structure, np.array([structure.distances(each) for each in scores])

    prior = structure.among(np.arange(totals))
    folds = np.array_split(np.arange(bins), min(_FOLDS, bins))
    products = [clipped[fold].T @ clipped[fold] for fold in folds]
    whole = np.sum(products, axis=0)

    def blended(product: Floats, weight: float) -> Floats:
        size = np.sqrt(np.maximum(product.diagonal(), 1e-300))
        learned = (1 - ridge) * product / size / size[:, None]
        np.fill_diagonal(learned, 1)
        return weight * learned + (1 - weight) * prior

    def held_out_loss(weight: float) -> float:
        loss = 0.0
        for fold, product in zip(folds, products, strict=True):
            matrix = blended(whole - product, weight)
            loss += len(fold) * np.linalg.slogdet(matrix)[1]
            loss += np.linalg.solve(matrix, product).trace()
        return loss

    weight = min(_BLENDS, key=held_out_loss)
    distances = np.empty((2, bins))
    for fold, product in zip(folds, products, strict=True):
        others = _dense(blended(whole - product, weight))
        distances[:, fold] = [others.distances(each[fold]) for each in scores]
    return _dense(blended(whole, weight)), distances


def _dense(matrix: Floats) -> Correlation:
    return Correlation({"correlation": matrix, "precision": np.linalg.inv(matrix)})


def _common_swing(links: Sparse, loading: Floats, scores: Floats) -> Floats:
    """Each total's correlation with the whole, from the variance that the edges do not explain."""
    size = float(np.linalg.norm(loading))
    if size == 0:
        return np.zeros(len(loading))
    along = loading / size
    explained = max(float(((links.T @ along) ** 2).sum()), 1.0)
    extra = max(float(np.mean((scores @ along) ** 2)) - explained, 0.0)
    return np.asarray(np.minimum(np.sqrt(extra) * along, 0.95))  # some noise is a total's own
