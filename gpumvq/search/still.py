"""The search on one image: set λ, update the palette, parse, and update the palette again."""

from dataclasses import replace
from typing import cast

from gpumvq.backends.arrays import BackendArray, to_host
from gpumvq.backends.protocol import Backend, Beam, HostSearcher, Searcher, Target, Tile, Trial
from gpumvq.backends.segments import Layout
from gpumvq.color import NO_COLORS, Array, Colors, count_entries, look_up, unpack
from gpumvq.frozen import frozen
from gpumvq.options import Options
from gpumvq.palette import Palette
from gpumvq.palette.hues import is_page, without_specks
from gpumvq.palette.points import design_metric
from gpumvq.progress import Watch, part_of
from gpumvq.search import model
from gpumvq.search.plan import EFFORTS, Parse, Plan

_LEAST_REPEATED = 0.02
# Short strips give a GPU enough teams, each with a short walk. Long ones copy more.
_LANE_PIXELS = {Parse.TOKENS: 12_000, Parse.SEGMENTS: 64_000}


@frozen
class Choice:
    indices: BackendArray
    colors: Colors
    stream: list[bytes] | None = None  # the indices as zlib or LZW, if the parse has coded them


def search(
    backend: Backend,
    tile: Tile,
    first: BackendArray,
    palette: Palette,
    options: Options,
    plan: Plan,
    watch: Watch,
) -> Choice:
    """Chooses anew the indices of the `first` result, which may be overwritten."""
    trial = Trial(model.measuring_model(options, palette), palette.colors, first)
    locked = model.locked_colors(palette)
    twins = _twins(tile, locked, plan)
    if twins is not None and plan.parse is Parse.TOKENS:
        plan = replace(plan, parse=Parse.SEGMENTS)
    is_whole_job = plan.parse is Parse.TOKENS and not palette.is_given
    if not (is_whole_job and backend.can_deflate(tile, _layout(trial, plan))):
        backend = backend.host
        tile = Tile(to_host(tile.pixels))
        first = to_host(first)
        trial = replace(trial, indices=first)
    searcher = backend.searcher(tile, locked)
    gradient = model.measure_gradient(searcher, trial, plan.patches)
    weighed = model.with_lambda(trial, gradient, plan.lossy, plan.lambda_factor, palette.is_exact)
    if palette.is_given:
        # Far from a given palette, only the first result has the right tone, so that is followed.
        searcher = backend.searcher(Tile(look_up(unpack(palette.colors), first)), locked)

    colors = palette.colors
    if plan.moves_palette:
        colors = model.updated_palette(
            trial, gradient, palette.undithered, plan.first_step(palette)
        )
    rounds = EFFORTS[plan.effort].rounds if plan.moves_palette else 1
    for number in range(rounds):
        trial = Trial(weighed, colors, first if number == rounds - 1 else first.copy())
        own_watch = part_of(watch, number / rounds, (number + 1) / rounds)
        stream = _parse(searcher, trial, plan, plan.beam(palette, plan.flat_share), own_watch)
        if plan.clears_specks and not palette.is_exact:
            stream = _clear_specks(backend, tile, trial, options, stream)
        if twins is not None:
            trial.indices[...] = trial.indices.take(twins)
            stream = None
        if plan.moves_palette and plan.effort > 2:
            gradient = model.measure_gradient(searcher, trial, plan.patches)
            colors = model.updated_palette(trial, gradient, palette.undithered)
    return Choice(trial.indices, colors, stream)


def _clear_specks(
    backend: Backend, tile: Tile, trial: Trial, options: Options, stream: list[bytes] | None
) -> list[bytes] | None:
    """Returns the stream, if it still holds. Coding anew costs a photo a seventh of its bytes."""
    if stream and not is_page(count_entries(trial.indices, len(trial.colors))):
        return stream
    nearest = backend.mapper(Target(trial.colors, design_metric(options.space))).map(tile)
    cleared = without_specks(trial.indices, nearest, trial.colors)
    if (cleared == trial.indices).all():
        return stream
    trial.indices[...] = cleared
    return None


def _twins(tile: Tile, locked: Colors, plan: Plan) -> Array | None:
    """For each pixel, the one whose index it must share; or None if too little repeats."""
    if not plan.keeps_repeats:
        return None
    from gpumvq.backends.native.search import find_twins

    repeated, twins = find_twins(to_host(tile.pixels), locked)
    # A parse that codes the indices itself loses by any later change to them.
    share = _LEAST_REPEATED if plan.parse in (Parse.TOKENS, Parse.LZW) else 0
    return twins if repeated > share * tile.size else None


def _parse(
    searcher: Searcher, trial: Trial, plan: Plan, beam: Beam, watch: Watch
) -> list[bytes] | None:
    effort = EFFORTS[plan.effort]
    if plan.parse is Parse.TOKENS:
        return searcher.deflate_by_segments(trial, _layout(trial, plan), watch)
    on_host = cast(HostSearcher, searcher)
    if plan.parse is Parse.LZW:
        return [on_host.lzw(trial, -1, NO_COLORS, beam, watch)]
    if plan.parse is Parse.ROWS:
        on_host.choose_by_rows(trial, effort.rows, effort.columns, watch)
    else:
        on_host.choose_by_segments(trial, _layout(trial, plan), watch)
    return None


def _layout(trial: Trial, plan: Plan) -> Layout:
    effort = EFFORTS[plan.effort]
    return Layout.of(
        trial.indices.shape,
        len(trial.colors),
        effort.literals,
        effort.copies,
        _LANE_PIXELS[plan.parse],
    )
