"""Scores for detected events.

F1 and covering against several annotators are those of van den Burg and Williams, "An Evaluation
of Change Point Detection Algorithms". A change point is the first row of a new segment.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from ssm_zoo.detection.scoring import matches


def f1(annotators: Sequence[Sequence[int]], predicted: Iterable[int], margin: int = 5) -> float:
    marked, found = [{0, *rows} for rows in annotators], {0, *predicted}
    precision = matches(set().union(*marked), found, margin) / len(found)
    recall = np.mean([matches(rows, found, margin) / len(rows) for rows in marked])
    return float(2 * precision * recall / (precision + recall))


def covering(annotators: Sequence[Sequence[int]], predicted: Iterable[int], rows: int) -> float:
    ours = list(pairwise(sorted({0, *predicted, rows})))

    def covered(a: int, b: int) -> float:
        return (b - a) * max((min(b, d) - max(a, c)) / (max(b, d) - min(a, c)) for c, d in ours)

    each = [sum(covered(*ends) for ends in pairwise(sorted({0, *m, rows}))) for m in annotators]
    return float(np.mean(each) / rows)
