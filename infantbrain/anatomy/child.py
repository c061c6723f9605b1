"""One child's anatomy. Every command gets it here, so a scan has one mask and one set of volumes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from infantbrain.anatomy.correcting import corrected
from infantbrain.anatomy.network import Method, segmented, with_doubts
from infantbrain.anatomy.registering import comparable, register_visits, usual_recipe
from infantbrain.anatomy.storing import Restored, Unusable, restored
from infantbrain.anatomy.together import together
from infantbrain.anatomy.visit import Visit
from infantbrain.errors import InputError
from infantbrain.geometry.grid import Volume
from infantbrain.geometry.transforms import Affine
from infantbrain.io.cohorts.sessions import Files, ScanFiles
from infantbrain.io.images.reading import to_image
from infantbrain.io.labels.schemes import Scheme
from infantbrain.io.transforms.files import read_transform
from infantbrain.parameters import EngineParameters
from infantbrain.preprocessing.extraction import Reference
from infantbrain.preprocessing.loading import LabelKind, load, load_correction
from infantbrain.preprocessing.plausibility import usual_age
from infantbrain.preprocessing.preparation import Preparation
from infantbrain.preprocessing.scans import Scan
from infantbrain.progress import Progress, each_of
from infantbrain.registration.pairwise import Registration
from infantbrain.registration.pyramid import Pair
from infantbrain.registration.recipes import Recipe
from infantbrain.segmentation.builtin.segmenting import Segmentation


@dataclass(frozen=True)
class Settings:
    """How an anatomy is made."""

    preparation: Preparation = field(default_factory=Preparation)
    method: Method = "auto"
    passes: int = 2
    engine: EngineParameters | None = None  # with it, each visit is registered to the next
    recipe: Recipe | None = None  # of that registration, if the user chose one
    scheme: Scheme | None = None
    labels: LabelKind = "tissues"
    correction_scheme: Scheme | None = None
    # Whose own tissues make the network needless: those of all visits, or of any, which a method carries to
    # the others, or of none, since they only score a result.
    enough: Literal["all", "any", "none"] = "none"


@dataclass(frozen=True, eq=False)
class Anatomy:
    visits: list[Visit]
    steps: list[Registration]  # from each visit's points to the next one's


def anatomy_of(child: Sequence[Files], settings: Settings, progress: Progress) -> Anatomy:
    """A child's anatomy, from its scans in the order of age.

    Each visit's segmentation is the stored one, or else the network's, which the other visits help. The
    user's corrections come last, so nothing undoes them and they change no other visit.
    """
    count, engine = len(child), settings.engine
    segmenting, registering = progress.stages(segmenting=count, registering=count - 1 if engine else 0)
    scans, stored = _segmented(child, settings, segmenting)
    visits, steps = [Visit.of(*each) for each in scans], list[Registration]()
    for number, part in each_of(range(count - 1 if engine else 0), registering):
        earlier, later = visits[number : number + 2]
        step = _stored_step(child[number], earlier, later, stored[number], stored[number + 1], settings)
        by_anatomy = settings.method != "em"
        steps.append(
            step
            or register_visits(
                earlier,
                later,
                engine or EngineParameters(),
                by_anatomy=by_anatomy,
                recipe=settings.recipe,
                progress=part,
            )
        )
    if steps:  # what was stored is final: no other visit votes on it again
        visits = together(visits, steps, [isinstance(each, Restored) for each in stored])
    return Anatomy(
        [_corrected(*each, settings, registering) for each in zip(visits, child, stored, strict=True)], steps
    )


def visit_of(files: Files, settings: Settings, progress: Progress) -> Visit:
    return anatomy_of([files], settings, progress).visits[0]


def masked_scans(scans: Sequence[Files], settings: Settings, progress: Progress) -> list[Scan]:
    """Scans that need not have an age, with the masks that `anatomy_of` would give them."""
    found, stored = _segmented(scans, settings, progress)
    masked: list[Scan] = []
    for files, (scan, segmentation), each in zip(scans, found, stored, strict=True):
        visit = Visit.of(replace(scan, age=usual_age(scan.millilitres)), segmentation)
        visit = _corrected(visit, files, each, settings, progress)
        masked.append(replace(scan, mask=visit.mask, warnings=visit.warnings))
    return masked


def _segmented(
    child: Sequence[Files], settings: Settings, progress: Progress
) -> tuple[list[tuple[Scan, Segmentation | None]], list[Restored | str | None]]:
    """Each scan with its final mask and any segmentation, and its stored anatomy or why that is unusable."""
    loading, segmenting = progress.stages(loading=1, segmenting=6)
    scans, stored = _loaded(child, settings, loading)
    labelled = [scan.labels is not None and scan.labels.has_tissues for scan in scans]
    enough = {"all": all(labelled), "any": any(labelled), "none": False}[settings.enough]
    method, found = "em" if enough else settings.method, list[tuple[Scan, Segmentation | None]]()
    keep = settings.preparation.parameters.brain_extraction == "no"
    for files, known, (scan, part) in zip(child, stored, each_of(scans, segmenting), strict=True):
        segmentation: Segmentation | None
        if isinstance(known, Restored):
            masked, segmentation = scan, known.segmentation
        else:
            wanted = "network" if files.corrected is not None and method != "em" else method
            masked, segmentation = segmented(
                scan, wanted, keep_outline=keep, passes=settings.passes, progress=part
            )
            masked = with_doubts(masked, segmentation)
        if settings.enough != "none" and scan.labels is not None and scan.labels.has_tissues:
            # The network's outline must not cut into the user's own tissues.
            own = scan.labels.scheme.to_tissues(scan.labels.on(scan.grid)) > 0
            masked = replace(masked, mask=masked.mask | (own & scan.mask))
        found.append((masked, None if method == "em" else segmentation))
    return found, stored


def _loaded(
    child: Sequence[Files], settings: Settings, progress: Progress
) -> tuple[list[Scan], list[Restored | str | None]]:
    """Where the network finds no brain in a head, a stripped scan among the others shows where it is."""
    stored: list[Restored | str | None] = [None] * len(child)

    def restore(number: int, scan: Scan) -> Scan | None:
        if (path := child[number].stored) is None:
            return None
        try:
            stored[number] = known = restored(scan, path, any_mask=isinstance(child[number], ScanFiles))
        except Unusable as cause:
            stored[number] = f"The anatomy in {path.parent} was not used, since {cause}. It was made anew."
            return None
        return known.scan

    def read(number: int, preparation: Preparation, part: Progress) -> Scan:
        return load(
            child[number],
            settings.scheme,
            preparation,
            part,
            labels=settings.labels,
            restore=partial(restore, number),
        )

    scans = [
        read(number, settings.preparation, part) for number, part in each_of(range(len(child)), progress)
    ]
    known = next((scan for scan in scans if scan.has_outline and not scan.extracted), None)
    for number, scan in enumerate(scans):
        if (
            known
            and scan.outline == "image"
            and scan.location is None
            and not isinstance(stored[number], Restored)
        ):
            spare = Reference({"": to_image(known.volumes[0])}, to_image(Volume(known.mask, known.grid)))
            scans[number] = read(number, replace(settings.preparation, spare=(spare,)), progress)
    return scans, stored


def _stored_step(
    files: Files, earlier: Visit, later: Visit, first: object, second: object, settings: Settings
) -> Registration | None:
    """The registration that `segment` made, if it was of these two visits and by the same parameters."""
    if not (
        isinstance(first, Restored) and isinstance(second, Restored) and first.following == second.digests
    ):
        return None
    if (
        len(files.step) < 2
        or settings.engine != EngineParameters()
        or settings.recipe
        or settings.method == "em"
    ):
        return None
    with suppress(InputError):
        forward, back = map(read_transform, files.step)
        if isinstance(affine := forward.steps[-1], Affine):
            return Registration(
                Pair(*comparable(earlier, later), affine), forward, back, usual_recipe(earlier)
            )
    return None


def _corrected(visit: Visit, files: Files, stored: object, settings: Settings, progress: Progress) -> Visit:
    visit = visit.noting([*files.notes, *([stored] if isinstance(stored, str) else [])])
    if files.corrected is not None and visit.segmentation is not None:
        visit = corrected(visit, load_correction(files, visit, settings.correction_scheme, progress))
    return replace(visit, edited=files.edited)
