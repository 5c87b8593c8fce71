"""Up to 0.2.0, a warning was only a sentence."""

from __future__ import annotations

from collections.abc import Iterable

from abba._findings import Finding, Kind

UNCODED = Kind("from-earlier-release", "{sentence}")


def as_findings(sentences: Iterable[str]) -> tuple[Finding, ...]:
    return tuple(UNCODED(sentence=sentence) for sentence in sentences)
