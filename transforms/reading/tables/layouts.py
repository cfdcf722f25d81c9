"""Finding the tables in a sheet: the ages, the block of figures, and the headings above it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from dewitt.transforms.reading.files.grids import Grid, is_blank, letter_of
from dewitt.transforms.reading.files.wording import plain

from . import labels
from .select import as_select, join_select
from .series import SEXES, Point, Series, words


@dataclass
class Block:
    """Indexes of the rows above a block, and of those in it."""

    above: list[int]
    data: list[int] = field(default_factory=list)
    stray: list[int] = field(default_factory=list)


# In place of `select_by`, where a row of small numbers is not one of durations.
NOT_SELECT = "not select"


def find_series(grid: Grid, select_by: str | None) -> list[Series]:
    """Ages may run down the sheet or across it."""
    if not grid.texts:
        return []
    return _series_down(grid, select_by) or _series_down(grid.transposed(), select_by)


def _series_down(grid: Grid, select_by: str | None) -> list[Series]:
    ages, spare = _age_columns(grid), set[int]()
    top = (text for row in grid.texts[:20] for text in row)
    if ages[1:] and [*map(labels.key_of, top)].count("duration") == 1:
        # One long table, with both the age at selection and that attained. Either will do.
        ages, spare = ages[:1], set(ages[1:])
    panels: list[list[Series]] = []
    edges = [0, *ages[1:], len(grid.texts[0])]
    for age_column, (left, right) in zip(ages, pairwise(edges), strict=bool(ages)):
        columns = [column for column in range(left, right) if column not in (age_column, *spare)]
        headings: dict[int, list[str]] = {}
        panel: list[Series] = []
        for number, block in enumerate(_blocks(grid, age_column, columns), start=1):
            # A block under a mere section title has the headings of the one before.
            headings = _headings(grid, block, age_column, columns) or headings
            common = Series([], sheet=grid.sheet, table=number, title=_title(grid, block, number))
            content, soa = (_property(grid, name) for name in ("content_type", "table_identity"))
            common = replace(common, content=content, soa_number=soa)
            panel += _block_series(grid, block, age_column, columns, headings, common, select_by)
        if panels and _continues(panels[-1], panel):
            pairs = zip(panels.pop(), panel, strict=True)
            panel = [replace(one, points=one.points + other.points) for one, other in pairs]
        panels.append(panel)
    return join_select([series for panel in panels for series in panel])


def _continues(earlier: list[Series], later: list[Series]) -> bool:
    """Whether a panel has the columns of the one to its left, for other ages."""

    def same_column(one: Series, other: Series) -> bool:
        unnamed = (one.label, other.label) == (one.letter, other.letter)
        ages = [{point.age for point in series.points} for series in (one, other)]
        # A heading over both panels is found over the first alone. One age may be repeated.
        return (unnamed or words(other.label) <= words(one.label)) and len(ages[0] & ages[1]) <= 1

    return len(earlier) == len(later) and all(map(same_column, earlier, later))


def _age_columns(grid: Grid) -> list[int]:
    def ages_in(column: int, start: int) -> list[int]:
        return [age[0] for row in grid.texts[start:] if (age := labels.age_of(row[column]))]

    width = len(grid.texts[0])
    headed = {
        column
        for at, row in enumerate(grid.texts[:200])
        for column, text in enumerate(row)
        if labels.is_age_heading(text)
        and ages_in(column, at)
        # The SOA's preamble says "Age" beside other words, where no age follows directly.
        and any(labels.age_of(below[column]) for below in grid.texts[at + 1 : at + 5])
        and not plain(row[0]).startswith("row_column_if")
        and (
            column
            or not all(map(labels.age_of, filter(None, row[1:])))
            or len(set(ages_in(0, at))) > 1
            or width < 3
        )
    }
    if headed:
        return sorted(headed)
    for column in range(min(width, 5)):
        steps = [later - earlier for earlier, later in pairwise(ages_in(column, 0))]
        regular = max(steps.count(step) for step in (1, 5, -1, -5))
        if len(steps) >= 2 and regular > 0.6 * len(steps):
            return [column]
    return []


def _blocks(grid: Grid, age_column: int, columns: list[int]) -> list[Block]:
    """A new block begins where, after some other text, the ages begin again."""
    blocks: list[Block] = []
    between: list[int] = []
    last_age = 0

    def strays(rows: list[int]) -> list[int]:
        """Rows with figures, whose age was probably mistyped."""
        return [
            at
            for at in rows
            if any(grid.values[at][column] is not None for column in columns)
            and not labels.is_age_heading(grid.texts[at][age_column])
            and re.search(r"^$|^\W?\d", grid.texts[at][age_column])
        ]

    for at, texts in enumerate(grid.texts):
        age = labels.age_of(texts[age_column])
        if age is None:
            between.append(at)
            continue
        starts = [
            grid.texts[row][0].lower().startswith("table #")
            for row in between
            if any(grid.texts[row])
        ]
        if not blocks or any(starts) or (starts and age[0] <= last_age):
            blocks.append(Block(between))
        else:
            blocks[-1].stray += strays(between)
        blocks[-1].data.append(at)
        between, last_age = [], age[0]
    if blocks:
        blocks[-1].stray += [at for at in strays(between[:1]) if grid.texts[at][age_column]]
        first = blocks[0]
        first.stray += [at for at in strays(first.above[-1:]) if grid.texts[at][age_column]]
    return blocks


def _headings(
    grid: Grid, block: Block, age_column: int, columns: list[int]
) -> dict[int, list[str]]:
    """Each column's headings from the top down."""
    rows: list[int] = []
    for at in reversed(block.above[-8:]):
        row = grid.texts[at]
        if any(map(labels.is_note, row)):
            continue
        # Words in the first column alone are a title.
        is_headed = any(row[c] for c in columns if c or row[age_column])
        if is_headed or labels.is_age_heading(row[age_column]):
            rows.insert(0, at)
        elif rows:
            break
    if not rows:
        return {}
    headings: dict[int, list[str]] = {age_column: [grid.texts[at][age_column] for at in rows]}
    for at in rows:
        texts = {column: " ".join(grid.texts[at][column].split()) for column in columns}
        if at != rows[-1]:
            names = {c: text for c, text in texts.items() if re.search(r"[^\W\d]{2}|[%‰]", text)}
            texts = _spread(names, columns, age_column, grid.texts[rows[-1]])
        for column, text in texts.items():
            headings.setdefault(column, []).extend([text] if text else [])
    return headings


def _spread(
    names: dict[int, str], columns: list[int], age_column: int, lowest: list[str]
) -> dict[int, str]:
    """A heading holds for its group of columns, which begins under it unless it is centred.

    Where the `lowest` headings repeat, as in qx, lx, qx, lx, they show the groups.
    """
    figures = [column for column in columns if column > age_column and lowest[column]]
    starts = [column for column in figures if lowest[column] == lowest[figures[0]]]
    above = [column for column in names if column > age_column]
    if len(starts) == len(above) > 1 and all(
        start <= column < end
        for column, (start, end) in zip(above, pairwise([*starts, len(lowest)]), strict=True)
    ):
        names = {start: names[column] for start, column in zip(starts, above, strict=True)}
    spread, texts = "", {}
    for column in columns:
        texts[column] = names.get(column, spread)
        spread = texts[column] if column > age_column else ""
    return texts


def _sex_above(grid: Grid, block: Block, age_column: int) -> str:
    """A few words above the ages that name one sex hold for the columns beside them."""
    texts = (" ".join(grid.texts[at][age_column].split()) for at in reversed(block.above[-4:]))
    return next((t for t in texts if len(words(t)) <= 3 and len(words(t) & SEXES) == 1), "")


def _property(grid: Grid, name: str) -> str:
    """An entry in the preamble of the SOA's exports."""
    return next((row[1] for row in grid.texts[:40] if len(row) > 1 and plain(row[0]) == name), "")


def _title(grid: Grid, block: Block, number: int) -> str:
    rows = [grid.texts[at] for at in block.above]
    described = [row[1] for row in rows if plain(row[0]) == "table_description"]
    if described:
        return f"{_property(grid, 'table_name')}: {described[-1]}"
    lone = [cells[0] for row in rows if len(cells := list(filter(None, row))) == 1]
    spaced = [" ".join(filter(None, row)) for row in rows[:1] if len(rows) > 1 and number == 1]
    return " ".join(" ".join(lone or spaced).split())


def _block_series(
    grid: Grid,
    block: Block,
    age_column: int,
    columns: list[int],
    headings: dict[int, list[str]],
    common: Series,
    select_by: str | None,
) -> Iterator[Series]:
    def heading(column: int) -> str:
        return headings[column][-1] if headings.get(column) else ""

    def has_figures(column: int) -> bool:
        return any(grid.values[at][column] is not None for at in block.data)

    keys = {
        column: labels.key_of(heading(column)) or plain(heading(column))
        for column in columns
        if labels.key_of(heading(column))
        or (
            heading(column)
            and not has_figures(column)
            and all(grid.texts[at][column] for at in block.data)
        )
    }
    figures = [column for column in columns if column not in keys and has_figures(column)]
    ages = {at: labels.age_of(grid.texts[at][age_column]) or (0, False) for at in block.data}
    row_keys = {
        at: {name: grid.texts[at][column] for column, name in keys.items()} for at in block.data
    }

    preamble = " ".join(text for at in block.above for text in grid.texts[at])

    def points(column: int, **more: str) -> list[Point]:
        cells = ((at, grid.texts[at][column], grid.values[at][column]) for at in block.data)
        return [
            Point(
                ages[at][0],
                text if value is None else value,
                grid.rows[at],
                row_keys[at] | more,
                ages[at][1],
                labels.band_end(grid.texts[at][age_column]),
            )
            for at, text, value in cells
            if not is_blank(text)
        ] + [
            Point(-1, grid.texts[at][age_column], grid.rows[at], row_keys[block.data[0]] | more)
            for at in block.stray
        ]

    sex = _sex_above(grid, block, age_column)
    # Beside F, W, V or H, an M is a sex and not the central death rate.
    initials = any(re.fullmatch("(?i)[fwvh]x?", heading(column)) for column in figures)

    def series(group: list[int], label: str, found: list[Point]) -> Series:
        is_initial = initials and re.fullmatch("(?i)mx?", heading(group[0]))
        named = label if words(label) & SEXES else f"{sex} {label}".strip()
        signs = any(grid.texts[at][group[0]].endswith("%") for at in block.data)
        letter = letter_of(group[0])
        return replace(
            common,
            points=found,
            label=named or letter,
            measure=("" if is_initial else labels.measure_of(label))
            or labels.measure_in_preamble(preamble),
            letter=letter,
            heading="" if group[1:] else heading(group[0]),
            axis=heading(age_column),
            axis_letter=letter_of(age_column),
            blanks=tuple(ages[at][0] for at in block.data if is_blank(grid.texts[at][group[0]])),
            in_percent=signs,
        )

    age_heading = " ".join(headings.get(age_column, []))
    years = [column for column in figures if labels.year_of(heading(column))]
    durations = [column for column in figures if labels.duration_of(heading(column)) is not None]
    in_symbols = any(heading(column).lower().startswith("q") for column in durations)
    is_ultimate = labels.is_ultimate_symbol if in_symbols else labels.is_ultimate
    ultimate = [column for column in figures if is_ultimate(heading(column))]
    if len(durations) + len(ultimate) < 2 or not durations or select_by == NOT_SELECT:
        durations = ultimate = []
    for column in figures:
        if column not in (*years, *durations, *ultimate):
            label = " ".join(headings.get(column, []))
            own = series([column], "" if label == "1" else label, points(column))
            yield as_select(own, [], select_by, age_heading) if "duration" in own.keys else own
    for label, group in _groups(years, headings).items():
        by_birth = labels.are_birth_years(common.title, f"{age_heading} {label}", grid.sheet)
        key = "birth_year" if by_birth else "year"
        yield series(
            group,
            label,
            [p for c in group for p in points(c, **{key: str(labels.year_of(heading(c)))})],
        )
    for label, group in _groups(durations, headings).items():
        found = [p for c in group for p in points(c, duration=str(labels.duration_of(heading(c))))]
        last = group[-1] + (group[-1] + 1 in ultimate)
        said = f"{age_heading} {heading(group[-1])} {heading(last)}"
        after = points(last) if last in ultimate else []
        yield as_select(series(group, label, found), after, select_by, said)


def _groups(columns: list[int], headings: dict[int, list[str]]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for column in columns:
        groups.setdefault(" ".join(headings[column][:-1]), []).append(column)
    return groups
