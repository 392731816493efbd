"""The pydantic models of a catalog and its sections. docs/catalog.md describes each key."""

import calendar
import datetime
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from lakeshore.config.documents import Section, parse_date
from lakeshore.errors import LakeshoreError
from lakeshore.grid.classes import NOISE_CLASSES
from lakeshore.io import crs
from lakeshore.io.storage import locate_input
from lakeshore.io.vectors.files import VectorFile


def _known_crs(text: str) -> str:
    try:
        crs.from_user(text)
    except LakeshoreError as error:
        raise ValueError(str(error)) from None
    return text


def _one_word(text: str) -> str:
    if not re.fullmatch(r"\w[\w.,:@/+-]*", text):
        raise ValueError(f"{text[:40]!r} cannot stand in a job script. Give one word.")
    return text


def as_list(value: Any) -> Any:
    """Wrap a single item in a list, so that it may stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


Date = Annotated[datetime.date, BeforeValidator(parse_date)]
Band = Annotated[int, Field(ge=1)]
Text = Annotated[str, Field(min_length=1)]
CrsText = Annotated[str, AfterValidator(_known_crs)]
Wavelength = Annotated[float, Field(ge=200, le=12_000)]  # nm
LengthUnit = Literal["metre", "foot", "us-foot"]
Word = Annotated[str, AfterValidator(_one_word)]
Code = Annotated[int, Field(ge=0, le=255)]
Codes = Annotated[tuple[Code, ...], BeforeValidator(as_list)]
Flags = Annotated[
    tuple[Literal["withheld", "synthetic", "key_point", "overlap"], ...], BeforeValidator(as_list)
]

LARGEST_MAP = 20_000  # cells along the side of a map that is one file


class Reflectance(Section):
    """How to read reflectance from a file: it is `attribute * scale + offset`, in `unit`."""

    attribute: Text | None = None  # None for the intensity
    scale: float = 1.0
    offset: float = 0.0
    unit: Literal["fraction", "dB"] = "fraction"

    @model_validator(mode="after")
    def _check_scale(self) -> "Reflectance":
        if self.attribute is None and "scale" not in self.model_fields_set:
            raise ValueError(
                "give 'scale', the reflectance of one unit of intensity, or name an 'attribute'."
            )
        if self.scale <= 0:
            raise ValueError("'scale' must be greater than 0.")
        return self


class PathSection(Section):
    """A section that a bare path may stand for."""

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, content: Any) -> Any:
        return {"path": content} if isinstance(content, str) else content


class FileEntry(PathSection):
    path: Text
    crs: CrsText | None = None


class VectorEntry(FileEntry):
    layer: Text | None = None

    def file(self, folder: Path, key: str) -> VectorFile:
        """Locate the file from `folder`. `key` is where this section stands in the catalog, for messages."""
        return VectorFile(locate_input(self.path, folder), self.crs, self.layer, f"{key}.crs", f"{key}.layer")


class LabelledEntry(VectorEntry):
    """A vector file, and the column that holds the class or the verdict of each feature."""

    column: Text | None = None


class ReferenceEntry(VectorEntry):
    column: Text = "reflectance"


class TrajectoryEntry(FileEntry):
    height_offset: float = 0.0  # metres to add to its heights


class GainEntry(Section):
    field: Text = "user_data"
    model: Literal["auto", "linear", "exponential"] = "auto"
    areas: VectorEntry | None = None
    slope: float | None = Field(None, gt=-10, lt=10)
    level: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_field(cls, content: Any) -> Any:
        return {"field": content} if isinstance(content, str) else content

    @model_validator(mode="after")
    def _check_given_function(self) -> "GainEntry":
        if self.slope is not None and (self.level is None or self.model == "auto"):
            raise ValueError(
                "'slope' needs 'level' and 'model' too. Give all three, or leave it out to fit it."
            )
        return self


class Calibration(Section):
    trajectory: TrajectoryEntry | None = None
    flying_height: float | None = Field(None, gt=0, le=20_000)
    flying_altitude: float | None = Field(None, gt=-500, le=20_000)
    amplitude: Text = "intensity"
    amplitude_unit: Literal["linear", "dB"] = "linear"
    echo_width: Text | None = None
    saturation: float | None = None
    attenuation: float = Field(0.2, ge=0, le=10)  # dB/km; clear air in the near infrared
    beam_divergence: float | None = Field(None, ge=0.01, le=20)  # mrad
    gain: GainEntry | None = None
    reference: ReferenceEntry | None = None
    constant: float | None = Field(None, gt=0, lt=1)

    @property
    def gives_reflectance(self) -> bool:
        return bool(self.reference or self.constant)

    @model_validator(mode="after")
    def _check_height(self) -> "Calibration":
        if self.flying_height is not None and self.flying_altitude is not None:
            raise ValueError("give 'flying_height' (above the ground) or 'flying_altitude', not both.")
        return self


class ClassCodes(Section):
    """What a producer's class codes mean, where that is not what the LAS standard says."""

    unclassified: Codes = ()
    overlap: Codes = ()
    ground: Codes = ()
    water: Codes = ()
    vegetation: Codes = ()
    building: Codes = ()
    bridge: Codes = ()
    wire: Codes = ()
    underwater: Codes = ()
    noise: Codes = ()

    @property
    def meanings(self) -> dict[int, str]:
        """The name of the meaning of each code that is given."""
        return {code: name for name, codes in self for code in codes}

    @model_validator(mode="after")
    def _check_one_meaning(self) -> "ClassCodes":
        for name, codes in self:
            if twice := [code for code in codes if self.meanings[code] != name]:
                raise ValueError(f"class {twice[0]} is both {name} and {self.meanings[twice[0]]}. Keep one.")
        return self


def _first_and_last_day(content: Any) -> Any:
    """Expand a year, a month or a day, or a pair of them, to the first and the last day of a period."""
    text = content if isinstance(content, str) else ""
    ends = (
        re.split(r"\s+to\s+|\s*\.\.\s*|(?<=^\d{4})\s*[-/–]\s*(?=\d{4}$)", text) if text else as_list(content)
    )
    if len(ends) not in (1, 2):
        raise ValueError(
            "give a year, as in 2020, or a first and a last day, as in [2019-11-01, 2020-04-30]."
        )
    first, last = _days_of(ends[0])[0], _days_of(ends[-1])[1]
    if last < first:
        raise ValueError("it ends before it begins. Give the earlier date first.")
    return first, last


def _days_of(value: Any) -> tuple[datetime.date, datetime.date]:
    if not (found := re.fullmatch(r"(\d{4})(?:-(0?[1-9]|1[0-2]))?", str(value).strip())):
        return parse_date(value), parse_date(value)
    year, first, last = int(found[1]), int(found[2] or 1), int(found[2] or 12)
    return datetime.date(year, first, 1), datetime.date(year, last, calendar.monthrange(year, last)[1])


Period = Annotated[tuple[datetime.date, datetime.date], BeforeValidator(_first_and_last_day)]


class Sensing(Section):
    """The keys that stand at the top of a catalog, and that an entry under `points` may override."""

    z_unit: LengthUnit | None = None
    reflectance: Reflectance | None = None
    calibration: Calibration | None = None
    wavelength: Wavelength | None = None
    classes: ClassCodes | None = None
    ignore_flags: Flags | None = None

    @model_validator(mode="after")
    def _check_one_way(self) -> "Sensing":
        if self.reflectance and self.calibration:
            raise ValueError("'reflectance' and 'calibration' both say how to get reflectance. Remove one.")
        return self


class PointEntry(Sensing, FileEntry):
    pass


class Bands(Section):
    blue: Band
    green: Band
    red: Band
    nir: Band | None = None  # None when it is in a file of its own


class InfraredEntry(PathSection):
    path: Text
    band: Band = 1


class CloudEntry(PathSection):
    """The cloud mask of an image. Without `values` and `bits`, every value but 0 is cloud."""

    path: Text | None = None  # None for the image itself
    crs: CrsText | None = None
    layer: Text | None = None
    band: Band | None = None
    values: Annotated[list[float], BeforeValidator(as_list)] = Field(default_factory=list)
    bits: Annotated[list[Annotated[int, Field(ge=0, le=62)]], BeforeValidator(as_list)] = Field(
        default_factory=list
    )

    @model_validator(mode="after")
    def _check_source(self) -> "CloudEntry":
        if self.path is None and self.band is None:
            raise ValueError("give the 'path' of the mask, or the 'band' of the image that holds it.")
        return self


class ImageEntry(FileEntry):
    date: Date | None = None  # None for the one in the file's name
    bands: Bands | None = None  # None for those that the file's descriptions name
    scale: float | None = Field(None, gt=0)
    offset: float | None = None
    nodata: float | None = None
    mask: CloudEntry | None = None
    infrared: InfraredEntry | None = None

    @model_validator(mode="after")
    def _check_infrared(self) -> "ImageEntry":
        if self.bands and bool(self.bands.nir) == bool(self.infrared):
            raise ValueError(
                "give the near infrared once: as 'nir' under 'bands', or as the file 'infrared'."
            )
        return self


class CheckEntry(LabelledEntry):
    map: Text | None = None  # None for the run's first class map
    design: Literal["auto", "simple", "stratified"] = "auto"
    rename: dict[Text, Text] = Field(default_factory=dict)  # the map's class for a class of the file


class AreaEntry(Section):
    path: Text | None = None
    box: tuple[float, float, float, float] | None = None  # west, south, east, north
    crs: CrsText | None = None
    layer: Text | None = None
    buffer: float = Field(0, ge=0, le=100_000)

    def file(self, folder: Path) -> VectorFile:
        """Locate the file from `folder`. For a box, the result only names the area in messages."""
        path = locate_input(self.path or "area", folder)
        return VectorFile(path, self.crs, self.layer, "area.crs", "area.layer")

    @model_validator(mode="before")
    @classmethod
    def _accept_bare(cls, content: Any) -> Any:
        return spell_out_area(content)

    @model_validator(mode="after")
    def _check_one_way(self) -> "AreaEntry":
        if bool(self.path) == bool(self.box):
            raise ValueError("give either a 'path' or a 'box'.")
        if self.box and not (self.box[0] < self.box[2] and self.box[1] < self.box[3]):
            raise ValueError("a box is west, south, east and north, in this order.")
        return self


def spell_out_area(content: Any) -> Any:
    """Expand a bare path, or the four numbers of a box, to the keys of an `AreaEntry`."""
    if isinstance(content, str):
        content = content.split(",") if re.fullmatch(r"[-+\d., ]+", content) else {"path": content}
    if isinstance(content, list | tuple) and len(content) != 4:
        raise ValueError("a box has four numbers: west, south, east and north.")
    return {"box": content} if isinstance(content, list | tuple) else content


class ClusterEntry(Section):
    """The jobs to ask SLURM or PBS for. A catalog is data, so shell code belongs in Dask's configuration."""

    kind: Literal["slurm", "pbs"]
    jobs: int = Field(10, ge=1, le=10_000)
    cores: int = Field(4, ge=1, le=512)
    memory: float = Field(2, ge=0.5, le=1000)  # GB of a worker
    hours: float = Field(4, gt=0, le=2400)
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_kind(cls, content: Any) -> Any:
        return {"kind": content} if isinstance(content, str) else content


class Catalog(Sensing):
    """A whole catalog: the input, the products to make, and where and how to run."""

    points: list[PointEntry] = Field(default_factory=list)
    images: list[ImageEntry] = Field(default_factory=list)
    products: dict[str, dict[str, Any] | None] = Field({"wetland": {}}, min_length=1)
    checks: list[CheckEntry] = Field(default_factory=list)
    output: Text = "out"
    crs: CrsText | None = None
    target_crs: CrsText | None = None
    ignore_classes: Codes = NOISE_CLASSES
    noise_filter: bool = True
    period: Period | None = None
    tile_size: float | None = Field(None, gt=0)
    reader: Literal["auto", "pdal", "laspy"] = "auto"
    workers: int | None = Field(None, ge=1)
    scheduler: Text | None = None
    cluster: ClusterEntry | None = None
    area: AreaEntry | None = None
    scratch: Text | None = None
    scratch_limit: float | None = Field(None, gt=0)  # GB
    largest_map: int = Field(LARGEST_MAP, ge=100)

    @property
    def calibrates(self) -> bool:
        return any(self.sensing(number).calibration for number in range(len(self.points)))

    @property
    def wavelengths(self) -> list[float]:
        """The distinct wavelengths, in nm, that are stated for the point files."""
        return sorted({nm for entry in self.points if (nm := entry.wavelength or self.wavelength)})

    def sensing(self, number: int) -> Sensing:
        """The section that says how the files of an entry get their reflectance."""
        entry = self.points[number]
        return entry if entry.reflectance or entry.calibration else self

    @model_validator(mode="after")
    def _check_input(self) -> "Catalog":
        if not (self.points or self.images):
            raise ValueError("'points' is missing or empty. Add it, or 'images'.")
        if self.scheduler and self.cluster:
            raise ValueError("'scheduler' and 'cluster' both say where to run. Remove one.")
        return self

    @field_validator("points", "images", "checks", mode="before")
    @classmethod
    def _accept_one_entry(cls, entries: Any) -> Any:
        return [entries] if isinstance(entries, str | dict) else entries or []

    @field_validator("target_crs")
    @classmethod
    def _check_projected(cls, text: str | None) -> str | None:
        if text and not crs.parse(crs.horizontal(text)).is_projected:
            raise ValueError(
                f"'{text[:80]}' is in degrees. Give a projected CRS, such as the survey's UTM zone."
            )
        return text
