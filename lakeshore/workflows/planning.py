"""The part of a run that only looks: every input is checked and scanned before anything is written."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from lakeshore.catalog.request import Request
from lakeshore.catalog.survey import Survey, list_files
from lakeshore.engine.cluster import connect
from lakeshore.engine.estimate import Estimate, estimate
from lakeshore.engine.execution import choose_tile_size
from lakeshore.engine.output import Output
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.scanning import check_workers, scan_survey
from lakeshore.points import crs
from lakeshore.products.base import Product, Shortcomings
from lakeshore.products.registry import build_products


@dataclass(frozen=True)
class Plan:
    request: Request
    products: list[Product]
    output: Output
    pool: Pool
    survey: Survey
    reader: str

    def choose_tile_size(self) -> int:
        return choose_tile_size(self.request.catalog.tile_size, self.survey, self.output)


@dataclass(frozen=True)
class Forecast:
    survey: Survey
    crs: str
    tile_size: int
    reader: str
    workers: int
    needs: Estimate
    free_disk: int
    warnings: list[str]


@contextmanager
def planned(request: Request, progress: Progress, measure: bool = False) -> Iterator[Plan]:
    """The plan's cluster lives as long as the block."""
    catalog = request.catalog
    products = build_products(request)
    files = list_files(request)
    output = Output(request.output.resolve())
    output.check()
    with connect(catalog.workers, catalog.scheduler) as client:
        pool = Pool(client)
        try:
            if not pool.threads:
                progress.say(f"Waiting for a worker to join {catalog.scheduler}.")
            reader = check_workers(pool, catalog.reader, next(iter(files)))
            survey = scan_survey(pool, request, files, measure)
            yield Plan(request, products, output, pool, survey, reader)
        finally:
            pool.abandon()


def forecast(request: Request, progress: Progress) -> Forecast:
    with planned(request, progress, measure=True) as plan:
        survey, workers, tile_size = plan.survey, plan.pool.threads, plan.choose_tile_size()
    needs = estimate(survey, plan.products, tile_size, workers)
    folder = plan.output.folder
    free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    dark = [source.path.name for source in survey.sources if not source.conversion.reflectance]
    lacking = Shortcomings(without_reflectance=dark, without_time=[], density=None)
    warnings = [*survey.warnings, *(text for product in plan.products for text in product.advise(lacking))]
    if needs.results + needs.scratch > free:
        warnings.append(
            f"The disk of {folder} may be too small for this run. Give -o a folder on a larger one."
        )
    return Forecast(survey, crs.label(survey.crs), tile_size, plan.reader, workers, needs, free, warnings)
