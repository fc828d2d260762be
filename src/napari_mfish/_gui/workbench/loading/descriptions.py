"""What step 1 says of the images and the codebook."""

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Experiment
from napari_mfish._gui.session import Session
from napari_mfish._io.wording import counted


def describe_images(session: Session) -> str:
    if session.experiment is not None:
        return _describe_experiment(session.experiment)
    if session.source is not None:
        return session.source.name
    return f"The result in {session.result.folder.name}, without its images." if session.result else ""


def describe_codebook(session: Session) -> str:
    path = session.codebook_path
    if session.codebook is not None:
        return f"{path.name if path else 'Codebook'}: {_describe_words(session.codebook)}"
    return path.name if path else "A codebook that lies with the images is found by itself."


def assumptions(session: Session) -> str:
    """What the readers assumed, apart from the sentence that stands over the thumbnails."""
    shown = session.reading.sentence if session.reading else ""
    read = [value for value in (session.experiment, session.codebook) if value is not None]
    return "\n".join(note for value in read for note in value.notes if note != shown)


def _describe_experiment(experiment: Experiment) -> str:
    planes, height, width = experiment.shape
    parts = [f"{counted(len(experiment.origins), 'field')} of {width} x {height} px"]
    if planes > 1:
        parts.append(f"{planes} planes")
    size = experiment.microns_per_pixel
    parts.append("no pixel size" if size == 1 else f"{size:g} µm/px")
    return f"{experiment.name}: {', '.join(parts)}."


def _describe_words(codebook: Codebook) -> str:
    blanks = int(codebook.is_blank.sum())
    weights = codebook.words.sum(axis=1)
    lit = f"{weights.min()}" if weights.min() == weights.max() else f"{weights.min()} to {weights.max()}"
    return (
        f"{counted(len(weights) - blanks, 'gene')} and {counted(blanks, 'blank')}, "
        f"each lighting {lit} of {len(codebook.bit_names)} bits."
    )
