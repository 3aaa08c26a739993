"""Searches one image: it sets λ, updates the palette, chooses indices, and updates it again."""

from typing import NamedTuple, cast

from gpumvq.backends.arrays import BackendArray, to_host
from gpumvq.backends.protocol import Backend
from gpumvq.backends.protocol.importance import NO_EVEN_AREAS, analyzed
from gpumvq.backends.protocol.mapping import Target
from gpumvq.backends.protocol.search import Beam, HostSearcher, Searcher, SearchInput
from gpumvq.backends.protocol.tiles import Tile
from gpumvq.color import NO_COLORS, Array, Colors, count_entries, look_up, unpack
from gpumvq.options import SearchOptions
from gpumvq.palette import Palette
from gpumvq.palette.flats import is_page
from gpumvq.palette.points import design_metric
from gpumvq.progress import ProgressCallback, part_of
from gpumvq.search import model
from gpumvq.search.bands import bands_of
from gpumvq.search.plan import EFFORTS, Parse, Plan
from gpumvq.search.specks import without_specks

_LEAST_REPEATED = 0.02


class SearchResult(NamedTuple):
    indices: BackendArray
    colors: Colors
    stream: list[bytes] | None = None  # the indices as zlib or LZW, if the parse has coded them


def search(
    backend: Backend,
    tile: Tile,
    first: BackendArray,
    palette: Palette,
    options: SearchOptions,
    plan: Plan,
    on_progress: ProgressCallback,
) -> SearchResult:
    """Chooses anew the indices of the `first` result, which may be overwritten."""
    search_input = SearchInput(
        model.measuring_model(options, palette, plan.lean(palette)), palette.colors, first
    )
    pinned = model.pinned_colors(palette)
    if not palette.locks_even_areas:
        tile = analyzed(backend, tile, NO_EVEN_AREAS)
    first_copies = _first_copies(backend, tile, pinned, plan)
    if first_copies is not None and plan.parse is Parse.TOKENS:
        plan = plan._replace(parse=Parse.SEGMENTS)
    is_whole_job = plan.parse is Parse.TOKENS and not palette.shifts_tones(options)
    if not (is_whole_job and backend.can_deflate(tile, plan.layout(search_input))):
        backend = backend.host
        tile = tile.moved(to_host)
        first = to_host(first)
        search_input = search_input._replace(indices=first)
    searcher = backend.searcher(tile, pinned)
    first_step = plan.first_step(palette)
    patches = model.PATCHES if first_step else model.PATCHES_FOR_LAMBDA
    gradient = model.measure_gradient(searcher, search_input, patches)
    weighed = model.with_lambda(
        search_input,
        gradient,
        plan.lossy,
        plan.lambda_factor_for(palette, plan.flat_share)
        * model.busyness(gradient) ** plan.busy_power,
        palette.is_exact,
    )
    if palette.shifts_tones(options):
        # Only the first result has the right tones, so that is followed.
        shown = tile._replace(pixels=look_up(unpack(palette.colors), first))
        searcher = backend.searcher(shown, pinned)

    colors = palette.colors
    if plan.moves_palette and first_step:
        colors = model.updated_palette(searcher, search_input, gradient, palette.pinned, first_step)
    rounds = EFFORTS[plan.effort].rounds if plan.moves_palette else 1
    for number in range(rounds):
        search_input = SearchInput(weighed, colors, first if number == rounds - 1 else first.copy())
        own_progress = part_of(on_progress, number / rounds, (number + 1) / rounds)
        stream = _parse(
            searcher, search_input, plan, plan.beam(palette, plan.flat_share), own_progress
        )
        if plan.clears_specks and not palette.is_exact:
            stream = _clear_specks(backend, tile, search_input, options, stream)
        if first_copies is not None:
            search_input.indices[...] = search_input.indices.take(first_copies)
            stream = None
        if plan.moves_palette and plan.effort > 2:
            gradient = model.measure_gradient(searcher, search_input)
            colors = model.updated_palette(searcher, search_input, gradient, palette.pinned)
    return SearchResult(search_input.indices, colors, stream)


def _clear_specks(
    backend: Backend,
    tile: Tile,
    search_input: SearchInput,
    options: SearchOptions,
    stream: list[bytes] | None,
) -> list[bytes] | None:
    """Returns the stream, if it still holds. Coding anew costs a photo a seventh of its bytes."""
    if stream and not is_page(count_entries(search_input.indices, len(search_input.colors))):
        return stream
    nearest = backend.mapper(Target(search_input.colors, design_metric(options.space))).map(tile)
    cleared = without_specks(search_input.indices, nearest, search_input.colors)
    if (cleared == search_input.indices).all():
        return stream
    search_input.indices[...] = cleared
    return None


def _first_copies(backend: Backend, tile: Tile, pinned: Colors, plan: Plan) -> Array | None:
    """Returns for each pixel the one whose index it must share, or None if little repeats."""
    if not plan.keeps_repeats:
        return None
    repeated, first_copies = backend.find_repeats(tile, pinned)
    # A parse that codes the indices itself loses by any later change to them.
    share = _LEAST_REPEATED if plan.parse in (Parse.TOKENS, Parse.LZW) else 0
    return first_copies if repeated > share * tile.size else None


def _parse(
    searcher: Searcher,
    search_input: SearchInput,
    plan: Plan,
    beam: Beam,
    on_progress: ProgressCallback,
) -> list[bytes] | None:
    if plan.parse is Parse.TOKENS:
        return searcher.deflate_by_segments(search_input, plan.layout(search_input), on_progress)
    on_host = cast(HostSearcher, searcher)
    if plan.parse is Parse.LZW:
        bands = bands_of(search_input.indices.shape)
        return [on_host.lzw(search_input, -1, NO_COLORS, [beam], bands, on_progress)]
    on_host.choose_by_segments(search_input, plan.layout(search_input), on_progress)
    return None
