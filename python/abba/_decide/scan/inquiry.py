"""Asks the questions of a scan, and asks again only those that new options bear on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from abba._checks import Array
from abba._decide.scan.angles import NoAnglesError
from abba._decide.scan.ledger import Answer
from abba._decide.scan.questions import Question, Questions
from abba._decide.scan.survey import Survey
from abba._formats.stored import remembering
from abba._lazy import Lazy
from abba._monitor import counted
from abba._scans.assembly import Inputs, assemble
from abba._scans.changes import FileWatch
from abba._scans.decided import Remarks, ScanDecisions
from abba._scans.loaded import LoadedScan
from abba._scans.options import ScanOptions

_READING = 3  # of the first questions, which open the files and read the sample
_OF_THE_FILES = ("file", "flats' files", "sample", "exposure")  # these settle what is watched


@dataclass(eq=False)
class Inquiry:
    """One scan under one set of options, with the answers that have been found for it."""

    path: Path
    options: ScanOptions
    questions: Questions
    answers: dict[str, Answer] = field(default_factory=dict)
    inputs: Inputs | None = None  # once the scan is loaded

    @remembering()
    def load(self) -> LoadedScan:
        """The scan, with every question answered."""
        survey = self._asked({**self.questions.deciding, **self.questions.reviewing})
        return self._assembled(survey, Lazy.of(survey.remarks()), survey.final()[0])

    @remembering()
    def decide(self) -> ScanDecisions:
        """The decisions alone, without the review that only warns."""
        return self.survey().decisions()

    def survey(self) -> Survey:
        """A survey that holds all decisions. It reads nothing for those that are made already."""
        return self._asked(self.questions.deciding)

    @remembering()
    def changed(self, changes: Mapping[str, Any]) -> tuple[Inquiry, LoadedScan]:
        """The inquiry and the scan under other options. The review waits until it is needed."""
        assert self.inputs is not None
        self.inputs.watch.renewed()
        # A file that is named again may have been edited, so no answer that rests on it is kept.
        kept = {n: a for n, a in self.answers.items() if not any(map(a.rests_on, changes))}
        other = Inquiry(self.path, self.options.updated(changes), self.questions, kept)
        survey = other.survey()
        same_files = all(other.answers[name] is self.answers[name] for name in _OF_THE_FILES)
        if same_files and "shifts" not in changes and "align" not in changes:
            other.inputs = self.inputs
        sample = survey.final()[0] if other.inputs is None else None
        return other, other._assembled(survey, Lazy(other._review), sample)

    @remembering()
    def _review(self) -> Remarks:
        assert self.inputs is not None
        self.inputs.watch.renewed()
        return self._asked({**self.questions.deciding, **self.questions.reviewing}).remarks()

    def _asked(self, questions: Mapping[str, Question]) -> Survey:
        """The survey after these questions."""
        survey, names = Survey(self.path, self.options, self.answers), list(questions)
        try:
            for name in counted("reading", names[:_READING], "step"):
                survey.ask(name, questions[name])
            for name in counted("deciding", names[_READING:], "step"):
                survey.ask(name, questions[name])
        except NoAnglesError as error:
            error.steps = survey.steps()
            raise
        self.answers = self.answers | survey.answers
        return survey

    def _assembled(
        self, survey: Survey, remarks: Lazy[Remarks], sample: Array | None
    ) -> LoadedScan:
        # A limit on memory that has shaped nothing is no part of the scan.
        options = self.options if survey.is_limited else replace(self.options, memory=None)
        if self.inputs is None:
            assert sample is not None
            watch = FileWatch.of(survey.stamps, survey.recipe().for_a_sample(), survey.rows, sample)
            self.inputs = Inputs.of(survey.opened, options, watch)
        decided = survey.decisions()
        return assemble(
            survey.opened, options, survey.readings, decided, self.inputs, remarks, sample
        )
