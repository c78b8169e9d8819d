"""From features to a `Structure`."""

from collections import Counter

from songkin.features import Features
from songkin.structure import histogram
from songkin.structure.clusters import label_sections
from songkin.structure.records import Structure


def describe(features: Features) -> Structure:
    sections = label_sections(histogram.find_pairs(features), features.duration)
    heard = Counter(section.label for section in sections)
    repeated = [section for section in sections if heard[section.label] > 1]
    chorus = max(repeated, key=lambda it: (heard[it.label], it.end - it.start), default=None)
    return Structure("", None, "histogram", sections, chorus)
