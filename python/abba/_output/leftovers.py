"""What earlier runs have left beside an image, told apart from others' files of the same names."""

from __future__ import annotations

from dataclasses import replace

from abba._output import journal
from abba._output.destination import Destination
from abba._output.files import remove_scratch_beside


def check_working_names(destination: Destination, force: bool) -> None:
    """Raises if a name that a run works under is taken by a file that no run has written.

    A journal is the first that a run makes and the last that it removes, so it vouches for the
    rest. If it is lost or damaged, `force` discards what still looks like an unfinished image.
    """
    if journal.is_journal(destination.journal):
        return
    images = [path for path in (destination.partial, destination.converting) if path.exists()]
    foreign = [path for path in images if not destination.writer.may_be_unfinished(path)]
    if destination.journal.exists() and (foreign or not images):
        foreign.append(destination.journal)
    if foreign:
        raise FileExistsError(
            f"{foreign[0]} is in the way, and abba did not write it; move it, or choose another "
            "output"
        )
    if images and not force:
        raise FileExistsError(
            f"{images[0]} exists, but no journal of its run does; pass --force to start afresh"
        )


def has_saved_image(destination: Destination) -> bool:
    """Whether NAME.unfinished.EXT is what Ctrl-C saved, and not an image of that name."""
    saved = destination.unfinished
    for names in (saved, replace(saved, has_long_names=False)):
        if report := names.own_report():
            return report.get("finished") is False
    has_moved = not (destination.partial.exists() or destination.image.exists())
    return has_moved and saved.image.exists() and bool(journal.lines_of(destination.journal))


def remove_litter(destination: Destination) -> None:
    """Remove what a killed run left and no later one can use. The journal must be locked."""
    destination.writer.discard(destination.converting)
    spellings = (replace(destination, has_long_names=each) for each in (False, True))
    beside = [path for names in (*spellings, destination.unfinished) for path in names.beside]
    images = [destination.image, destination.partial, destination.converting]
    remove_scratch_beside([*images, *beside, destination.shifts])
